onnx_include = '/usr/include/onnx'
protoc = find_program('protoc-c')
onnx_messages = custom_target('onnx_messages',
  input: onnx_include / 'onnx.proto',
  output: ['onnx.pb-c.c', 'onnx.pb-c.h'],
  command: [protoc, '--proto_path', onnx_include, '--c_out', '@OUTDIR@', '@INPUT@'],
)
# Its names are not ours to lint, so it is included as a system header.
onnx = declare_dependency(
  sources: onnx_messages[1],
  compile_args: ['-isystem', meson.current_build_dir()],
  dependencies: dependency('libprotobuf-c'),
)

# OpenBLAS is loaded when a graph needs it, so only its header is used here.
engine_needs = [common, onnx, cc.find_library('m')]
engine_library = static_library('engine',
  onnx_messages[0],
  'address_book.c',
  'backend/backend.c',
  'backend/blas.c',
  'backend/elementwise.c',
  'backend/kernels.c',
  'backend/matrix.c',
  'backend/rearrange.c',
  'backend/reduce.c',
  'backend/reshape.c',
  'backend/unary.c',
  'bootstrap.c',
  'bus.c',
  'components.c',
  'engine.c',
  'entries.c',
  'envelope.c',
  'frames.c',
  'inbound.c',
  'ingress.c',
  'load/attributes.c',
  'load/compile.c',
  'load/fold.c',
  'load/linker.c',
  'load/loader.c',
  'load/proto.c',
  'load/resolve.c',
  'load/schedule.c',
  'messages.c',
  'names.c',
  'ops/builtins.c',
  'ops/flow.c',
  'ops/host.c',
  'ops/state.c',
  'ops/time.c',
  'ops/wire.c',
  'poll.c',
  'pool.c',
  'program.c',
  'restore.c',
  'settings.c',
  'snapshot.c',
  'steps.c',
  'tensor.c',
  'value.c',
  'waits.c',
  # A fused multiply and add rounds differently, and copies of a daemon must agree to the bit.
  c_args: '-ffp-contract=off',
  implicit_include_directories: false,
  dependencies: [engine_needs, dependency('openblas', include_type: 'system').partial_dependency(
    compile_args: true, includes: true)],
)
engine = declare_dependency(link_with: engine_library, dependencies: engine_needs)

graph_kind = declare_dependency(
  link_with: static_library('graph_kind',
    'kind/answers.c',
    'kind/event_format.c',
    'kind/graph_kind.c',
    'kind/install.c',
    dependencies: [engine, jansson],
  ),
  dependencies: [engine, jansson],
)

libmeshgraph = shared_library('meshgraph',
  link_whole: engine_library,
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'exports.map',
  link_depends: 'exports.map',
  dependencies: engine_needs,
  version: meson.project_version(),
  install: true,
)
