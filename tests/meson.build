subdir('unit')
subdir('sim')
subdir('system')
subdir('fuzz')
