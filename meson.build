project('meshplane', 'c', 'cpp',
  version: '0.1.0',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'cpp_std=c++17', 'buildtype=release', 'debug=true',
                    'warning_level=2', 'werror=true'],
)

cc = meson.get_compiler('c')
sanitized = get_option('b_sanitize') != 'none'

add_project_arguments(
  '-D_GNU_SOURCE', '-DXXH_INLINE_ALL', '-DMESHPLANE_VERSION="@0@"'.format(meson.project_version()),
  '-fvisibility=hidden', '-Wshadow', '-Wvla', '-Wformat=2', '-Wno-unused-parameter',
  language: ['c', 'cpp'])
add_project_arguments('-Wmissing-prototypes', '-Wstrict-prototypes', language: 'c')
# It turns a copy of two fields into one wide load, which stalls if they were only just stored.
add_project_arguments('-fno-tree-slp-vectorize', language: 'c')
if sanitized
  add_project_arguments('-g1', language: ['c', 'cpp']) # all that a report's stack needs
endif

# With include_directories(), the stale copies that ./run installs in the build folder would win.
add_project_arguments('-I' + meson.project_source_root() / 'include', language: ['c', 'cpp'])
includes = include_directories('.')

dpdk = dependency('libdpdk', version: '>= 22.11', include_type: 'system')
jansson = dependency('jansson')
libsystemd = dependency('libsystemd')
libuv = dependency('libuv')
sqlite = dependency('sqlite3')
# The sanitizers bring their own allocator.
jemalloc = sanitized ? [] : dependency('jemalloc')

# Whatever libdir is, meshctl finds the example kinds at ../lib/meshplane from its own folder.
plugindir = import('fs').parent(get_option('bindir')) / 'lib/meshplane'
if plugindir.startswith('./')
  plugindir = plugindir.substring(2)
endif
pkgdatadir = get_option('datadir') / 'meshplane'

subdir('common')
subdir('drivers')
subdir('dataplane')
subdir('control')
subdir('client')
subdir('apps')
subdir('examples')
subdir('packaging')
if get_option('tests')
  subdir('tests')
  if not sanitized
    subdir('perf')
  endif
endif
