subdir('engine')
subdir('transport')

# The workers' logic, which does no I/O and needs no DPDK.
host_library = static_library('host',
  'daemon/arrival.c',
  'daemon/backer.c',
  'daemon/backer_feed.c',
  'daemon/checkpoint.c',
  'daemon/chunks.c',
  'daemon/daemon.c',
  'daemon/departure.c',
  'daemon/edge.c',
  'daemon/follower.c',
  'daemon/handover.c',
  'daemon/host.c',
  'daemon/injection.c',
  'daemon/inlet.c',
  'daemon/input_log.c',
  'daemon/inputs.c',
  'daemon/inspect.c',
  'daemon/kind.c',
  'daemon/kind_lifecycle.c',
  'daemon/managed.c',
  'daemon/managed_arena.c',
  'daemon/managed_index.c',
  'daemon/obey.c',
  'daemon/outlet.c',
  'daemon/poison.c',
  'daemon/protection.c',
  'daemon/question.c',
  'daemon/resident.c',
  'daemon/restorer.c',
  'daemon/runtime.c',
  'daemon/scribe.c',
  'daemon/shadow.c',
  'daemon/snapshot.c',
  'daemon/snapshot_head.c',
  'daemon/standby.c',
  'daemon/subscriber.c',
  'daemon/supervised.c',
  'orders.c',
  dependencies: transport,
)
host = declare_dependency(link_with: host_library, dependencies: transport)

worker = declare_dependency(
  link_with: static_library('worker', 'worker.c', dependencies: [host, drivers]),
  dependencies: [host, drivers])
