# Plugins see only the public headers, and link against nothing of Meshplane's.
example_sources = {
  'cheapest': ['cheapest.c'],
  'counter': ['counter.c'],
  'evacuate': ['evacuate.c'],
  'flowmeter': ['flowmeter.c', 'flow.c'],
  'racks': ['racks.c'],
  'scraper': ['scraper.c'],
  'tally': ['tally.c'],
  'window': ['window.c'],
}

example_kinds = {}
foreach name, sources : example_sources
  example_kinds += {name: shared_module(name, sources,
    name_prefix: '',
    install: true,
    install_dir: get_option('libdir') / 'meshplane',
  )}
endforeach
