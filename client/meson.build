client_library = static_library('client',
  'attachment.c',
  'balance.c',
  'client.c',
  'config.c',
  'group_view.c',
  'merger.c',
  'producer.c',
  'router.c',
  'sessions.c',
  'socket.c',
  'subscriber.c',
  'witnesses.c',
  dependencies: transport,
)
client = declare_dependency(link_with: client_library, dependencies: transport)

# Symbols are hidden by default, but the C++ library's templates are not, so a map hides those.
# It also gives each function its version.
libmeshplane = shared_library('meshplane',
  link_whole: client_library,
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'exports.map',
  link_depends: 'exports.map',
  dependencies: transport,
  version: meson.project_version(),
  install: true,
)
