# What the system tests run besides the product. None of it is installed.
subdir('kinds')

executable('library_user', 'library_user.c',
  link_with: libmeshplane,
)
