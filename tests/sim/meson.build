# The simulated machines, which the fuzz targets use too.
sim_world = declare_dependency(
  link_with: static_library('sim_world',
    'disk.c',
    'journal_disk.c',
    'machine.c',
    'network.c',
    'node.c',
    'user.c',
    'world.c',
    dependencies: [control, client]),
  dependencies: [control, client])

sim_needs = [sim_world]
sim_library = static_library('sim',
  'checks.c',
  'faults.c',
  'group_workload.c',
  'kill.c',
  'ledger.c',
  'main.c',
  'operator.c',
  'scenarios.c',
  'upkeep.c',
  'workload.c',
  dependencies: sim_needs,
)
executable('sim', link_whole: sim_library, dependencies: sim_needs)

# The simulator again, each time with one safeguard cut out of a copy of its source file, to prove
# that it can fail. The copy's symbols keep the linker from taking the original.
mutants = {
  'no_deduplication': ['dataplane/daemon/inlet.c', 'UNLIKELY(sequence < next) &&', 'false &&'],
  'no_epoch_check': ['dataplane/daemon/host.c',
                     '|| resident->epoch != request->epoch || resident->daemon->spec.life != request->life',
                     ''],
  'no_edge_life_check': ['dataplane/daemon/inlet.c', 'producer->upstream_life < fresh.upstream_life', 'false'],
  'resume_after_handover': ['dataplane/daemon/departure.c', 'if (!departure->handed_over) {', 'if (true) {'],
  'no_copy_on_write': ['dataplane/daemon/managed.c', 'value_length == length)) {',
                       'value_length == length)) { if (!value) return *place = record_value(record), 0;'],
  'early_acknowledgement': ['dataplane/daemon/protection.c', 'if (backer->counted)', 'if (false)'],
  'stale_heir': ['control/groups/election.c', 'candidate->is_fit && candidate->in_sync :', 'candidate->has_copy :',
                 '|| (!in_sync && !job_flag(job, "accept_loss"))', '', 'if (own && !own->in_sync)', 'if (own && false)'],
  'no_journal_sync': ['control/journal/segments.c', 'disk->sync(disk, &name, error) < 0 || write_block', 'write_block'],
  'silent_restart': ['client/attachment.c', 'attachment->location.life == life ||', 'life ||'],
}
if sanitized
  mutants = {} # one may end in an abort, which would count as a report
endif
foreach name, change : mutants
  edits = []
  foreach i : range(1, change.length())
    edits += change[i]
  endforeach
  mutated = custom_target(
    input: meson.project_source_root() / change[0],
    output: name + '.c',
    command: [find_program('/usr/bin/python3'), files('mutate.py'), '@INPUT@', '@OUTPUT@', edits])
  executable('sim_' + name, mutated, link_whole: sim_library, dependencies: sim_needs)
endforeach
