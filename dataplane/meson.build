subdir('transport')

# The workers' logic, which does no I/O and needs no DPDK.
host_library = static_library('host',
  'daemon/arrival.c',
  'daemon/chunks.c',
  'daemon/daemon.c',
  'daemon/departure.c',
  'daemon/edge.c',
  'daemon/follower.c',
  'daemon/handover.c',
  'daemon/host.c',
  'daemon/inlet.c',
  'daemon/inputs.c',
  'daemon/kind.c',
  'daemon/obey.c',
  'daemon/outlet.c',
  'daemon/resident.c',
  'daemon/runtime.c',
  'daemon/snapshot.c',
  'daemon/subscriber.c',
  'orders.c',
  dependencies: transport,
)
host = declare_dependency(link_with: host_library, dependencies: transport)

worker = declare_dependency(
  link_with: static_library('worker', 'worker.c', dependencies: [host, drivers]),
  dependencies: [host, drivers])
