test('common', executable('common_test',
  'containers_test.c',
  'vectors_test.c',
  dependencies: unit_main))

# The reader is tested through the two files that it serves.
test('config', executable('config_test',
  'config_test.c',
  'containers_test.c',
  'credentials_test.c',
  meson.project_source_root() / 'client/config.c',
  dependencies: [unit_main, node_config]))
