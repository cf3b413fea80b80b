subdir('meshplane')
subdir('meshctl')
