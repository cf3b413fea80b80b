samples = declare_dependency(
  link_with: static_library('samples', 'sample.c',
    c_args: '-DSAMPLES="@0@"'.format(meson.current_source_dir() / 'samples/1.hex'),
    dependencies: unit_main),
  dependencies: unit_main)

# Two programs, since each gives libsodium a generator of its own.
test('wire', executable('wire_test',
  'envelope_test.c',
  'flow_test.c',
  'packet_test.c',
  'session_test.c',
  '../unit/dataplane/wire.c',
  dependencies: [samples, engine, manifest, control]))

test('wire_moves', executable('wire_moves_test',
  'control_test.c',
  'follower_test.c',
  dependencies: [samples, stage, sim_world]))
