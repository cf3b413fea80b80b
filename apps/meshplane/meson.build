# Apart from the program, so that it can be tested without DPDK.
node_config_library = static_library('node_config',
  'config.c',
  'config_cluster.c',
  'config_etcd.c',
  'config_meshos.c',
  'config_subnet.c',
  'hardware.c',
  c_args: '-DDPDK_VERSION="@0@"'.format(dpdk.version()),
  dependencies: [declarations, predicate],
)
node_config = declare_dependency(link_with: node_config_library,
                                 dependencies: [declarations, predicate])

node_needs = [control, etcd, graph_kind, node_config, worker, libuv, jemalloc, libsystemd,
              dependency('libmicrohttpd')]
meshplane = executable('meshplane',
  'gauges.c',
  'loop.c',
  'main.c',
  'memory.c',
  'notify.c',
  'observer.c',
  'pulse.c',
  'reload.c',
  'telemetry.c',
  'threads.c',
  'trails.c',
  'web.c',
  dependencies: node_needs,
  install: true,
)
