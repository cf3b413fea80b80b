drivers_peer = executable('drivers_peer', 'peer.c', dependencies: drivers)
