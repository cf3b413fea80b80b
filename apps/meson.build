subdir('meshplane')
subdir('meshctl')
subdir('meshgen')
