#include "common/config_secret.h"

#include <ctype.h>

#include "common/text.h"

#define RUN_SHORTEST 32

void secret_mask(const struct buffer *content, struct buffer *masked)
{
    for (size_t at = 0, run; at < content->length; at += run) {
        for (run = 0; at + run < content->length && isxdigit(content->data[at + run]);)
            run++;
        if (run >= RUN_SHORTEST)
            buffer_format(masked, "%0*zu", (int)run, at);
        else
            buffer_append(masked, content->data + at, run = MAX(run, 1));
    }
}

void secret_unmask(const struct buffer *content, struct toml_value *table)
{
    for (size_t i = 0; i < table->count; i++) {
        char *text = (char *)table->items[i].string;
        size_t length = text ? strlen(text) : 0;
        uint64_t at;
        if (length >= RUN_SHORTEST && text_to_u64(text, &at) && at <= content->length &&
            length <= content->length - at)
            memcpy(text, content->data + at, length);
    }
}
