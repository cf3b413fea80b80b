meshplane = executable('meshplane',
  'config.c',
  'loop.c',
  'main.c',
  dependencies: [control, worker, libuv, jemalloc],
  install: true,
)
