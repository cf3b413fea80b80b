subdir('unit')
subdir('sim')
subdir('system')
