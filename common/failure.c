#include "common/failure.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/text.h"

static const struct {
    int code;
    const char *name;
} names[] = {
    {-EINVAL, "invalid"},       {-ENOENT, "not_found"},   {-EEXIST, "exists"},
    {-EACCES, "forbidden"},     {-EBUSY, "busy"},         {-ENOSPC, "limit"},
    {-ENOTCONN, "unavailable"}, {-ETIMEDOUT, "timeout"},  {-EOWNERDEAD, "discontinuity"},
    {-ECANCELED, "conflict"},   {-ENOSYS, "unsupported"}, {-EMSGSIZE, "too_large"},
    {-EBADMSG, "damaged"},
};

void error_format(struct error *error, int code, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    error_vformat(error, code, format, arguments);
    va_end(arguments);
}

void error_vformat(struct error *error, int code, const char *format, va_list arguments)
{
    char text[sizeof(error->text)];

    vsnprintf(text, sizeof(text), format, arguments);
    text_make_printable(text);
    text_copy(error->text, sizeof(error->text), text);
    error->code = code;
}

const char *error_name(int code)
{
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++)
        if (names[i].code == code)
            return names[i].name;
    return "failed";
}

int error_from_name(const char *name)
{
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++)
        if (strcmp(names[i].name, name) == 0)
            return names[i].code;
    return -EIO;
}
