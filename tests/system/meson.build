# What the system tests run besides the product. None of it is installed.
subdir('kinds')

executable('library_user', 'library_user.c',
  link_with: libmeshplane,
)

executable('store_tap', 'store_tap.c',
  objects: meshplane.extract_all_objects(recursive: true),
  link_args: '-Wl,--wrap=control_create',
  dependencies: [control, etcd, node_config, worker, libuv, jemalloc],
)
