# Plugins see only the public headers, and link against nothing of Meshplane's.
example_sources = {
  'cheapest': ['cheapest.c'],
  'counter': ['counter.c'],
  'evacuate': ['evacuate.c'],
  'flowmeter': ['flowmeter.c', 'flow.c'],
  'racks': ['racks.c'],
  'scraper': ['scraper.c'],
  'smooth': ['smooth.c'],
  'tally': ['tally.c'],
  'window': ['window.c'],
}

example_kinds = {}
foreach name, sources : example_sources
  example_kinds += {name: shared_module(name, sources,
    name_prefix: '',
    install: true,
    install_dir: plugindir,
  )}
endforeach

# The example graphs are kept as text, and encoded here.
foreach name : ['ask', 'score']
  custom_target(name + '.onnx',
    input: 'graphs' / name + '.txtpb',
    output: name + '.onnx',
    command: [protoc, '--proto_path', onnx_include, '--encode=onnx.ModelProto', 'onnx.proto'],
    feed: true,
    capture: true,
    install: true,
    install_dir: pkgdatadir,
  )
endforeach
