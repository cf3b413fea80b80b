sim_needs = [control, client]
sim_library = static_library('sim',
  'checks.c',
  'disk.c',
  'faults.c',
  'kill.c',
  'ledger.c',
  'machine.c',
  'main.c',
  'network.c',
  'node.c',
  'operator.c',
  'scenarios.c',
  'user.c',
  'workload.c',
  'world.c',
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
  'silent_restart': ['client/attachment.c', 'attachment->location.life == life ||', 'life ||'],
}
if sanitized
  mutants = {} # one may end in an abort, which would count as a report
endif
foreach name, change : mutants
  mutated = custom_target(
    input: meson.project_source_root() / change[0],
    output: name + '.c',
    command: [find_program('/usr/bin/python3'), files('mutate.py'), '@INPUT@', '@OUTPUT@', change[1],
              change[2]])
  executable('sim_' + name, mutated, link_whole: sim_library, dependencies: sim_needs)
endforeach
