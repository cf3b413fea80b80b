/* Reads the file of samples. */
#include "tests/wire/sample.h"

#include <sodium.h>
#include <stdio.h>

#include "common/bounds.h"
#include "common/file.h"

struct reader sample(const char *name)
{
    static uint8_t copies[256 * KIB];
    static struct buffer file;
    static size_t used;
    char heading[NAME_SIZE];
    struct error error;
    size_t length;

    if (!file.data)
        CHECK_EQUAL(file_read(SAMPLES, MIB, &file, &error), 0);
    snprintf(heading, sizeof(heading), "\n%s\n", name);
    const char *start = strstr((const char *)file.data, heading);
    if (!start)
        unit_fail(__FILE__, __LINE__, "there is no sample '%s'", name);
    start += strlen(heading);
    const char *end = start;
    while (*end == ' ')
        end = strchr(end, '\n') + 1;
    CHECK_EQUAL(sodium_hex2bin(copies + used, sizeof(copies) - used, start, (size_t)(end - start),
                               " \n", &length, NULL),
                0);
    used += length;
    return reader_of(copies + used - length, length);
}

struct reader sample_message(const char *name, uint8_t *type)
{
    struct reader body = sample(name);

    *type = read_u8(&body);
    return body;
}
