# Every node of the system tests loads this folder. Each entry is a name, its source and its flags.
test_kinds = [
  ['chores', 'chores.c', []],
  ['dice', 'dice.c', []],
  ['dutiful', 'dutiful.c', []],
  ['echo', 'echo.c', []],
  ['erratic', 'erratic.c', []],
  ['flagged', 'erratic.c', ['-DFLAGGED']],
  ['fragile', 'fragile.c', []],
  ['halting', 'halting.c', []],
  ['limits', 'limits.c', []],
  ['picky', 'picky.c', []],
  ['repeat', 'repeat.c', []],
  ['retrying', 'touchy.c', ['-DRETRYING']],
  ['sluggish', 'sluggish.c', []],
  ['touchy', 'touchy.c', []],
]

foreach kind : test_kinds
  shared_module(kind[0], kind[1],
    c_args: kind[2], name_prefix: '')
endforeach

# No node can load these, so their names do not end in .so.
foreach fault : ['NO_KIND', 'FUTURE_ABI', 'NO_PROCESS', 'BAD_REQUIREMENTS']
  shared_module(fault.to_lower(), 'broken.c', c_args: '-D' + fault,
    name_prefix: '', name_suffix: 'broken')
endforeach
