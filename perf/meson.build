executable('floor', 'floor.c', dependencies: drivers)

executable('microbench',
  'micro/event_path.c',
  'micro/shim.cpp',
  dependencies: [transport, dependency('benchmark')],
)
