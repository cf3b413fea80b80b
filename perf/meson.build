executable('floor_events', 'floor/events.c', 'floor/link.c', dependencies: drivers)
executable('floor_echo', 'floor/echo.c', 'floor/link.c', dependencies: drivers)
executable('floor_stream', 'floor/stream.c', 'floor/link.c', dependencies: drivers)

executable('kernel_echo', 'peers/kernel.c', dependencies: common)
executable('nats_load', 'peers/nats.c', dependencies: [common, cc.find_library('nats')])
executable('visitor', 'peers/visitor.c', link_with: libmeshplane, dependencies: common)

shared_module('pump', 'scale/pump.c', name_prefix: '')
shared_module('toil', 'scale/toil.c', name_prefix: '')
executable('crowd', 'scale/crowd.c', dependencies: client)

shared_module('ballast', 'migrate/ballast.c', name_prefix: '')
executable('updater', 'migrate/updater.c', link_with: libmeshplane, dependencies: common)
executable('witness', 'failover/witness.c', link_with: libmeshplane, dependencies: common)

executable('microbench',
  'micro/event_path.c',
  'micro/meshos.c',
  'micro/packet_path.c',
  'micro/placement.c',
  'micro/shim.cpp',
  'micro/state.c',
  dependencies: [drivers, host, meshos, placement, dependency('benchmark')],
)

executable('executions', 'engine/executions.c',
  link_args: '-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc',
  dependencies: engine,
)
