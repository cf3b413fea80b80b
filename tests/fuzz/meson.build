# scripts/fuzz.sh configures a build of its own, with this flag.
fuzzing = '-fsanitize=fuzzer-no-link' in get_option('c_args')

# Single files, where a whole library would be built for the sake of a few.
borrowed = files(
  '../../apps/meshctl/apply_file.c',
  '../../apps/meshctl/checkpoint_file.c',
  '../../apps/meshctl/store_file.c',
  '../unit/engine/probe.c',
  '../unit/engine/sketch.c',
)
fuzz_needs = [dpdk, graph_kind, node_config, sim_world]
if fuzzing
  borrowed += files(
    '../../drivers/arp.c',
    '../../drivers/frame.c',
    '../../drivers/icmp.c',
    '../../drivers/neighbours.c',
    '../../drivers/outbox.c',
  )
else
  fuzz_needs += drivers
endif

# The samples of the wire are played on it too.
stage = declare_dependency(
  link_with: static_library('stage', 'specimen.c', 'stage.c', 'tap.c', dependencies: host),
  link_args: '-Wl,--wrap=connection_send',
  dependencies: host)
fuzz_needs += stage

seams = []
foreach function : ['crypto_scalarmult', 'crypto_sign_ed25519_pk_to_curve25519',
                    'crypto_sign_verify_detached', 'file_read', 'hardware_detect']
  seams += '-Wl,--wrap=' + function
endforeach

fuzz_targets = declare_dependency(
  link_whole: static_library('fuzz_targets',
    'checkpoints.c',
    'chunks.c',
    'control.c',
    'disturb.c',
    'frames.c',
    'graph_daemon.c',
    'handshake.c',
    'heap_pool.c',
    'journal.c',
    'model_seeds.c',
    'models.c',
    'packets.c',
    'predicates.c',
    'recital.c',
    'seams.c',
    'target.c',
    borrowed,
    c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()),
    c_pch: '../../drivers/pch/drivers_pch.h',
    implicit_include_directories: false,
    dependencies: fuzz_needs),
  link_args: seams,
  dependencies: fuzz_needs)

# Every build compiles this, so that it is linted and cannot rot.
fuzz_glue = static_library('fuzz_glue', 'libfuzzer.c', 'mutate.c', dependencies: [common, jansson])

if fuzzing
  executable('fuzz', link_whole: fuzz_glue, link_args: '-fsanitize=fuzzer',
             dependencies: fuzz_targets)
else
  test('fuzz', executable('replay_test', 'replay_test.c', dependencies: [unit_main, fuzz_targets]),
       timeout: 180)
endif
