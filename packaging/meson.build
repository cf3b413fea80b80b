# All that is installed besides the programs, the libraries and the example kinds and graphs.
# Nothing goes into /etc, where it would replace an operator's files.
prefix = get_option('prefix')
docdir = get_option('datadir') / 'doc/meshplane'

install_subdir('../include/meshplane', install_dir: get_option('includedir'))

# Named by flags and not by target, or Meson would make users install our own build dependencies.
foreach name, description : {
  'meshplane': 'The client library of Meshplane, and the headers for its plugins',
  'meshgraph': 'The ONNX graph engine of Meshplane',
}
  import('pkgconfig').generate(
    name: name,
    description: description,
    libraries: ['-L${libdir}', '-l' + name],
    variables: {'plugindir': '${prefix}' / plugindir, 'pkgdatadir': '${prefix}' / pkgdatadir},
  )
endforeach

# Trying the examples in place leaves these behind, and installing would let anyone read them.
install_subdir('../configs', install_dir: pkgdatadir,
               exclude_files: ['cluster.key', 'n1.key', 'ops.key', 'store.db'],
               exclude_directories: ['keys', 'n1.data'])
install_subdir('../examples', install_dir: pkgdatadir, exclude_files: 'meson.build')

install_data('../contrib/meshplane.lua', install_dir: pkgdatadir)

# They keep the checkout's layout, so that the links between them hold.
install_data('../README.md', install_dir: docdir)
install_subdir('../docs', install_dir: docdir)
install_symlink('configs', install_dir: docdir, pointing_to: '../../meshplane/configs')

paths = {'bindir': prefix / get_option('bindir'), 'plugindir': prefix / plugindir}
configure_file(input: 'service/meshplane.service.in', output: '@BASENAME@', configuration: paths,
               install_dir: 'lib/systemd/system')
configure_file(input: 'service/node.toml.in', output: '@BASENAME@', configuration: paths,
               install_dir: pkgdatadir / 'service')
install_data('service/default', install_dir: pkgdatadir / 'service')
install_data('service/sysusers.conf', rename: 'meshplane.conf', install_dir: 'lib/sysusers.d')

install_data('completion/meshctl.bash', rename: 'meshctl',
             install_dir: get_option('datadir') / 'bash-completion/completions')
install_data('completion/meshctl.zsh', rename: '_meshctl',
             install_dir: get_option('datadir') / 'zsh/site-functions')

# Each page is a frame, which is filled from the one place that has its facts.
foreach page, source : {
  'meshplane.1': meshplane,
  'meshctl.1': meshctl,
  'meshgen.1': meshgen,
  'meshplane-config.5': files('../docs/configuration.md'),
}
  custom_target(page,
    input: ['man/make_page.py', 'man' / page + '.md', source],
    output: page,
    command: [find_program('python3'), '@INPUT@', meson.project_version()],
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[1],
  )
endforeach
