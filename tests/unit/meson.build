cunit = dependency('cunit')
unit_main = declare_dependency(
  link_with: static_library('unit', 'unit.c', dependencies: [cunit, common]),
  dependencies: [cunit, common])

# The tree mirrors the source. Each folder builds one program, and `meson test` runs them all.
subdir('common')
subdir('control')
subdir('drivers')
subdir('dataplane')
subdir('engine')
