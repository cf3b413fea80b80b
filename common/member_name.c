#include "common/member_name.h"

#include <stdio.h>

#include "common/text.h"

struct member_name member_name(const char *group, unsigned index)
{
    struct member_name name;

    snprintf(name.text, sizeof(name.text), "%.*s.%u", NAME_SIZE, group, index % GROUP_MEMBERS_MAX);
    return name;
}

bool member_name_split(const char *name, char group[NAME_SIZE], unsigned *index)
{
    const char *dot = strrchr(name, '.');
    uint64_t number;

    if (!dot || dot - name >= NAME_SIZE || !text_to_u64(dot + 1, &number) ||
        number >= GROUP_MEMBERS_MAX)
        return false;
    text_copy(group, (size_t)(dot - name) + 1, name);
    *index = (unsigned)number;
    return strcmp(member_name(group, *index).text, name) == 0;
}
