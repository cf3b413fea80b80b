libbsd_headers = dependency('libbsd').partial_dependency(compile_args: true)

subdir('placement')

zstd = dependency('libzstd')

# meshctl checks checkpoint files and lineages with it.
manifest = declare_dependency(
  link_with: static_library('manifest', 'checkpoints/manifest.c', 'groups/lineage.c',
                            dependencies: transport),
  dependencies: transport)

# meshctl and the node's config read aggregators' sections with it.
declarations = declare_dependency(
  link_with: static_library('declarations', 'aggregators/declarations.c', 'aggregators/spec.c',
                            dependencies: [common, jansson]),
  dependencies: [common, jansson])

# The control core's logic, which does no I/O but for the store's file and the shelf, and needs no DPDK.
control_library = static_library('control',
  'aggregators/aggregator_kind.c',
  'aggregators/declared.c',
  'aggregators/query.c',
  'aggregators/registry.c',
  'aggregators/reservations.c',
  'aggregators/survey.c',
  'aggregators/templates.c',
  'aggregators/visibility.c',
  'api/api.c',
  'api/backup.c',
  'api/edges.c',
  'api/explain.c',
  'api/inspect.c',
  'api/lifecycle.c',
  'api/listing.c',
  'api/lookup.c',
  'api/members.c',
  'api/state.c',
  'blobs/catalogue.c',
  'blobs/draft.c',
  'blobs/fetch.c',
  'blobs/folder_shelf.c',
  'blobs/sweeper.c',
  'blobs/upload.c',
  'checkpoints/frame.c',
  'checkpoints/periodic.c',
  'checkpoints/restore.c',
  'checkpoints/revive.c',
  'checkpoints/stored.c',
  'checkpoints/take.c',
  'cluster/create.c',
  'cluster/directory.c',
  'cluster/group_records.c',
  'cluster/heartbeat.c',
  'cluster/leader.c',
  'cluster/load.c',
  'cluster/peers.c',
  'cluster/presence.c',
  'cluster/records.c',
  'cluster/revocation.c',
  'cluster/seating.c',
  'cluster/signed_announcement.c',
  'cluster/start.c',
  'cluster/tenants.c',
  'control.c',
  'groups/coordinator.c',
  'groups/election.c',
  'groups/fork.c',
  'groups/group_api.c',
  'groups/in_sync.c',
  'groups/listing.c',
  'groups/members.c',
  'groups/poison.c',
  'groups/promote.c',
  'groups/reserve.c',
  'job.c',
  'journal/folder_disk.c',
  'journal/journal.c',
  'journal/segments.c',
  'lifecycle/requests.c',
  'lifecycle/runners.c',
  'lifecycle/stops.c',
  'migration/balancer.c',
  'migration/cancel.c',
  'migration/history.c',
  'migration/incoming.c',
  'migration/migration.c',
  'migration/orchestrator.c',
  'migration/outgoing.c',
  'migration/policies.c',
  'store/database.c',
  'store/remote.c',
  'store/server.c',
  'store/store.c',
  dependencies: [declarations, host, libbsd_headers, manifest, placement, sqlite, zstd],
)
control = declare_dependency(link_with: control_library,
  dependencies: [declarations, host, libbsd_headers, manifest, placement, sqlite, zstd])

# The etcd back end does I/O, so only a real node links it.
etcd_needs = [control, libuv, dependency('libcurl', version: '>= 7.87')]
etcd_library = static_library('etcd',
  'store/etcd.c',
  'store/etcd_codec.c',
  'store/etcd_http.c',
  'store/etcd_members.c',
  'store/etcd_poller.c',
  'store/etcd_requests.c',
  'store/etcd_watch.c',
  dependencies: etcd_needs,
)
etcd = declare_dependency(link_with: etcd_library, dependencies: etcd_needs)
