executable('floor_events', 'floor/events.c', 'floor/link.c', dependencies: drivers)
executable('floor_stream', 'floor/stream.c', 'floor/link.c', dependencies: drivers)

shared_module('ballast', 'migrate/ballast.c', name_prefix: '')
executable('updater', 'migrate/updater.c', link_with: libmeshplane, dependencies: common)
executable('witness', 'failover/witness.c', link_with: libmeshplane, dependencies: common)

executable('microbench',
  'micro/event_path.c',
  'micro/meshos.c',
  'micro/placement.c',
  'micro/shim.cpp',
  dependencies: [meshos, placement, transport, dependency('benchmark')],
)

executable('executions', 'engine/executions.c',
  link_args: '-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc',
  dependencies: engine,
)
