meshgen = executable('meshgen',
  'load.c',
  'main.c',
  'options.c',
  'port.c',
  dependencies: [client, drivers, jemalloc],
  install: true,
)
