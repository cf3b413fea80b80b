drivers_peer = executable('drivers_peer', 'peer.c', dependencies: drivers)

drivers_test = executable('drivers_test',
  'arp_test.c',
  'child.c',
  'eal_test.c',
  'frame_test.c',
  'frames.c',
  'memif_test.c',
  'net_test.c',
  'nic_test.c',
  'plan_test.c',
  'pressure_test.c',
  'rig.c',
  'socket_test.c',
  'steering_test.c',
  c_args: '-DPEER_PATH="@0@"'.format(drivers_peer.full_path()),
  c_pch: '../../../drivers/pch/drivers_pch.h',
  # No virtual device has the first two, so the tests play the NIC's part. With the rest they play
  # a machine of two NUMA nodes.
  link_args: ['-Wl,--wrap=rte_flow_create', '-Wl,--wrap=rte_eth_tx_done_cleanup',
              '-Wl,--wrap=rte_lcore_to_socket_id', '-Wl,--wrap=rte_eal_has_hugepages',
              '-Wl,--wrap=rte_pktmbuf_pool_create'],
  dependencies: [unit_main, drivers, cc.find_library('rte_net_ring')])

test('drivers', drivers_test, depends: drivers_peer, timeout: 180)
