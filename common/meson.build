ipsec_mb = cc.find_library('IPSec_MB', has_headers: 'intel-ipsec-mb.h',
                           required: get_option('ipsec_mb'))
common_needs = [
  dependency('libb2'),
  dependency('libsodium'),
  dependency('libxxhash').partial_dependency(compile_args: true),
  dependency('threads'),
  ipsec_mb,
]

common_library = static_library('common',
  'address.c',
  'buffer.c',
  'certificate.c',
  'chain.c',
  'cipher.c',
  'failure.c',
  'heap.c',
  'identity.c',
  'log.c',
  'map.c',
  'text.c',
  c_args: ipsec_mb.found() ? ['-DHAVE_IPSEC_MB'] : [],
  include_directories: includes,
  dependencies: common_needs,
)
common = declare_dependency(link_with: common_library, include_directories: includes,
                            dependencies: common_needs)
