# Plugins see only the public headers, and link against nothing of Meshplane's.
example_sources = {
  'cheapest': ['cheapest.c'],
  'counter': ['counter.c'],
  'flowmeter': ['flowmeter.c', 'flow.c', 'table.c'],
  'tally': ['tally.c', 'table.c'],
  'window': ['window.c'],
}

example_kinds = {}
foreach name, sources : example_sources
  example_kinds += {name: shared_module(name, sources,
    name_prefix: '',
    dependencies: dependency('libxxhash').partial_dependency(compile_args: true),
    install: true,
    install_dir: get_option('libdir') / 'meshplane',
  )}
endforeach
