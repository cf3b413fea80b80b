/* Cuts the input of `meshctl publish` into lines. */
#include "apps/meshctl/publish.h"
#include "common/file.h"

#define READ_SIZE (256 * KIB)

static int refuse_long_line(struct publisher *publisher)
{
    return FAIL(&publisher->cli->error, -EMSGSIZE,
                "line %" PRIu64 " of %s is over the limit of %zu bytes for an event: split it",
                publisher->events + 1, file_shown(publisher->input_name).text, MESH_EVENT_MAX);
}

/* Sends the whole lines of `text`, and keeps the rest. The first `searched` bytes end no line. */
static int send_lines(struct publisher *publisher, struct buffer *text, size_t searched)
{
    const uint8_t *end = text->data + text->length;
    const uint8_t *line = text->data;
    const uint8_t *newline = memchr(line + searched, '\n', text->length - searched);

    for (; newline; newline = memchr(line, '\n', (size_t)(end - line))) {
        size_t length = (size_t)(newline - line);
        if (UNLIKELY(length > MESH_EVENT_MAX))
            return refuse_long_line(publisher);
        int result = publisher_send(publisher, line, length);
        if (UNLIKELY(result < 0))
            return result;
        line = newline + 1;
    }
    text->length = (size_t)(end - line);
    if (line != text->data)
        memmove(text->data, line, text->length);
    return text->length > MESH_EVENT_MAX ? refuse_long_line(publisher) : 0;
}

int publish_lines(struct publisher *publisher)
{
    struct buffer text = {0};
    int result = 0;

    buffer_reserve(&text, MESH_EVENT_MAX + READ_SIZE);
    while (result == 0) {
        size_t kept = text.length;
        ssize_t got = publisher_read(publisher, text.data + kept, READ_SIZE);
        if (got <= 0) {
            result = (int)got;
            break;
        }
        text.length += (size_t)got;
        result = send_lines(publisher, &text, kept);
    }
    if (result == 0 && text.length > 0)
        result = publisher_send(publisher, text.data, text.length);
    buffer_free(&text);
    return result;
}
