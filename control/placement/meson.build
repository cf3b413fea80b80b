# The language by itself, for programs that only check predicates and keys.
predicate = declare_dependency(
  link_with: static_library('predicate', 'predicate.c', 'quantity.c', 'token.c',
                            dependencies: [common, jansson]),
  dependencies: [common, jansson])

placement_library = static_library('placement',
  'announcement.c',
  'choose.c',
  'diagnose.c',
  'explain.c',
  'fleet.c',
  'index.c',
  'match.c',
  'proximity.c',
  'reckoning.c',
  'scarce.c',
  'score.c',
  'veto.c',
  dependencies: [host, predicate],
)
placement = declare_dependency(link_with: placement_library, dependencies: [host, predicate])
