# What the system tests run besides the product. None of it is installed.
subdir('kinds')

# It runs before every process of every test, so it is made to start quickly.
executable('launch', 'launch.c',
  c_args: '-fno-sanitize=all',
  link_args: ['-fno-sanitize=all', '-static'],
)

executable('library_user', 'library_user.c',
  link_with: libmeshplane,
)

executable('store_tap', 'store_tap.c',
  objects: meshplane.extract_all_objects(recursive: true),
  link_args: '-Wl,--wrap=control_create',
  dependencies: node_needs,
)
