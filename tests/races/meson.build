# `./run races` builds this alone, under ThreadSanitizer. Any other build runs it as a plain test.
racing = get_option('b_sanitize') == 'thread'

# Single files, where a whole library would be built for the sake of a few.
race_sources = files('../../dataplane/orders.c', '../fuzz/heap_pool.c', '../unit/engine/sketch.c')
race_needs = [dpdk, engine, jansson, unit_main]
race_flags = []
if racing
  foreach name : ['arp', 'ethdev_lane', 'frame', 'icmp', 'memif_guard', 'neighbours', 'outbox',
                  'receive', 'send', 'sleep', 'socket', 'tap']
    race_sources += files('../../drivers' / name + '.c')
  endforeach
  race_flags = ['-include', meson.current_source_dir() / 'ring_model.h']
else
  race_needs += drivers
endif

test('races', executable('races_test',
  'crossing_test.c',
  'ingress_test.c',
  'mailbox_test.c',
  race_sources,
  c_args: race_flags,
  c_pch: '../../drivers/pch/drivers_pch.h',
  dependencies: race_needs),
  timeout: 180)
