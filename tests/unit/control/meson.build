test('placement', executable('placement_test',
  'fleets.c',
  'hardware_test.c',
  'index_test.c',
  'predicate_test.c',
  'score_test.c',
  'veto_test.c',
  dependencies: [unit_main, node_config, placement]))

test('control', executable('control_test', 'metrics_test.c', 'policies_test.c',
                           dependencies: [unit_main, control]))

test('meshos', executable('meshos_test',
  'cycle.c',
  'meshos_properties_test.c',
  'meshos_test.c',
  dependencies: [unit_main, meshos]))
