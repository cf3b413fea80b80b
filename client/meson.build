client_library = static_library('client',
  'attachment.c',
  'client.c',
  'config.c',
  'producer.c',
  'sessions.c',
  'socket.c',
  'subscriber.c',
  dependencies: transport,
)
client = declare_dependency(link_with: client_library, dependencies: transport)

# Symbols are hidden by default, so this exports only what the public header marks.
libmeshplane = shared_library('meshplane',
  link_whole: client_library,
  dependencies: transport,
  version: meson.project_version(),
  install: true,
)
install_headers(
  '../include/meshplane/client.h',
  '../include/meshplane/daemon.h',
  '../include/meshplane/meshplane.h',
  subdir: 'meshplane',
)
