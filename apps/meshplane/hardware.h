/* Finds out what the machine has. Read by the main thread before anything starts. */
#pragma once

#include <jansson.h>

/* Gives metadata: text by key, with "" for a tag. `sysfs` is where that is mounted. */
json_t *hardware_detect(const char *sysfs);
