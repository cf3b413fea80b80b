/* A member of a group is named NAME.INDEX. Any thread. */
#pragma once

#include "common/bounds.h"

struct member_name {
    char text[NAME_SIZE + 8];
};

struct member_name member_name(const char *group, unsigned index);
/* Says whether the name has that form. */
bool member_name_split(const char *name, char group[NAME_SIZE], unsigned *index);
