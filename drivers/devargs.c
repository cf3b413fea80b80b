#include "drivers/devargs.h"

#include <rte_kvargs.h>

#include "common/text.h"

bool devargs_text(const char *arguments, const char *key, char *value, size_t size)
{
    struct rte_kvargs *list = arguments ? rte_kvargs_parse(arguments, NULL) : NULL;
    const char *text = list ? rte_kvargs_get(list, key) : NULL;
    bool found = text && text_copy(value, size, text);

    rte_kvargs_free(list);
    return found;
}

bool devargs_has(const char *arguments, const char *key, const char *value)
{
    char text[NAME_SIZE];

    return devargs_text(arguments, key, text, sizeof(text)) && strcmp(text, value) == 0;
}

unsigned devargs_number(const char *arguments, const char *key, unsigned fallback)
{
    char text[NAME_SIZE];
    uint64_t number;

    if (!devargs_text(arguments, key, text, sizeof(text)) || !text_to_u64(text, &number))
        return fallback;
    return (unsigned)MIN(number, UINT32_MAX);
}
