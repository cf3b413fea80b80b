executable('floor', 'floor.c', dependencies: drivers)

executable('microbench',
  'micro/event_path.c',
  'micro/placement.c',
  'micro/shim.cpp',
  dependencies: [placement, transport, dependency('benchmark')],
)
