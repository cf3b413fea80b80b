test('common', executable('common_test',
  'vectors_test.c',
  dependencies: unit_main))
