meshgen = executable('meshgen',
  'load.c',
  'main.c',
  'options.c',
  'port.c',
  'target.c',
  dependencies: [client, drivers, jemalloc],
  install: true,
)
