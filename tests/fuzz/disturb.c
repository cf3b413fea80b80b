/* Random bytes nearly always break JSON's syntax, and so would test only jansson. */
#include "tests/fuzz/disturb.h"

#include <xxhash.h>

#include "common/heap.h"

#define LONG_TEXT 300
#define LONG_ARRAY 70

/* clang-format off */
static const uint64_t odd_numbers[] = {
    0, 1, 2, 3, 7, 8, 63, 64, 65, 255, 256, 1000, 65535, 65536, INT32_MAX, UINT32_MAX,
    UINT64_C(1) << 32, UINT64_C(1) << 44, INT64_MAX - 1, INT64_MAX, UINT64_C(1) << 63,
    UINT64_MAX - 1, UINT64_MAX,
};
static const char *const odd_values[] = {
    "null", "true", "false", "0.5", "1e300", "[]", "{}", "[[]]", "[null]", "[{}]", "{\"\":{}}",
    "\"\"", "\"a\"", "\"b\"", "\"a.0\"", "\"n1\"", "\"n2\"", "\"\\u00e9\\n%s\"", "\"../a\"",
    "\"0x0000000000000000\"", "\"0xffffffffffffffff\"",
};
/* clang-format on */

struct walk {
    uint64_t dice;
    uint64_t seen;
    uint64_t chosen;
    json_t *earlier; /* values, which may be put in the chosen one's place */
};

uint64_t roll(uint64_t *dice, uint64_t limit)
{
    *dice = XXH3_64bits(dice, sizeof(*dice));
    return *dice % limit;
}

static uint64_t other_number(uint64_t *dice, uint64_t number)
{
    return roll(dice, 3) ? odd_numbers[roll(dice, ARRAY_LENGTH(odd_numbers))]
                         : number + roll(dice, 5) - 2;
}

static json_t *other_text(uint64_t *dice, const json_t *value)
{
    static const char letters[] = "0f1a./- ";
    char text[LONG_TEXT];
    size_t length = MIN(json_string_length(value), sizeof(text));

    memset(text, 'a', sizeof(text));
    memcpy(text, json_string_value(value), length);
    if (length && roll(dice, 2))
        text[roll(dice, length)] = letters[roll(dice, sizeof(letters) - 1)];
    else
        length = roll(dice, roll(dice, 2) ? length + 2 : sizeof(text));
    return json_stringn(text, MIN(length, sizeof(text)));
}

/* NULL deletes it. */
static json_t *replace(struct walk *walk, json_t *value)
{
    uint64_t *dice = &walk->dice;
    uint64_t manner = roll(dice, 8);

    if (manner == 0)
        return NULL;
    if (manner == 1 && json_array_size(walk->earlier))
        return json_deep_copy(
            json_array_get(walk->earlier, roll(dice, json_array_size(walk->earlier))));
    if (manner > 3 && json_is_string(value))
        return other_text(dice, value);
    if (manner > 3 && json_is_boolean(value))
        return json_boolean(json_is_false(value));
    if (manner > 3 && json_array_size(value)) {
        json_t *longer = json_copy(value);
        for (uint64_t left = roll(dice, 4) ? 1 : LONG_ARRAY; left > 0; left--)
            json_array_append(longer, json_array_get(value, 0));
        return longer;
    }
    if (manner > 2)
        return json_integer((json_int_t)other_number(dice, (uint64_t)json_integer_value(value)));
    return json_loads(odd_values[roll(dice, ARRAY_LENGTH(odd_values))], JSON_DECODE_ANY, NULL);
}

static json_t *visit(struct walk *walk, json_t *value);

static json_t *visit_text(struct walk *walk, json_t *value)
{
    json_t *inner = json_loads(json_string_value(value), 0, NULL);
    json_t *changed = inner ? visit(walk, inner) : NULL;
    char *text = json_dumps(changed, JSON_COMPACT | JSON_ENCODE_ANY);
    json_t *copy = text ? json_string(text) : json_incref(value);

    free(text);
    json_decref(changed);
    json_decref(inner);
    return copy;
}

/* Gives a copy, with the chosen value replaced. */
static json_t *visit(struct walk *walk, json_t *value)
{
    const char *key;
    json_t *copy;
    json_t *item;
    size_t i;

    if (++walk->seen == walk->chosen)
        return replace(walk, value);
    if (json_is_object(value)) {
        copy = json_object();
        json_object_foreach(value, key, item)
            json_object_set_new(copy, key, visit(walk, item));
    } else if (json_is_array(value)) {
        copy = json_array();
        json_array_foreach(value, i, item)
            json_array_append_new(copy, visit(walk, item));
    } else {
        copy = json_is_string(value) ? visit_text(walk, value) : json_incref(value);
        if (!walk->chosen)
            json_array_append(walk->earlier, value);
    }
    return copy;
}

bool disturb_json(struct buffer *text, uint64_t dice)
{
    json_t *value = text->length ? json_loadb((char *)text->data, text->length, 0, NULL) : NULL;

    if (!value)
        return false;
    struct walk walk = {dice, .earlier = json_array()};
    json_decref(visit(&walk, value)); /* only to count, and to collect */
    walk.chosen = 1 + roll(&walk.dice, walk.seen);
    walk.seen = 0;
    json_t *changed = visit(&walk, value);
    char *dumped = json_dumps(changed, JSON_COMPACT | JSON_ENCODE_ANY);
    text->length = 0;
    buffer_append(text, dumped, dumped ? strlen(dumped) : 0);
    free(dumped);
    json_decref(changed);
    json_decref(walk.earlier);
    json_decref(value);
    return true;
}

void disturb_bytes(struct buffer *bytes, uint64_t dice)
{
    static const size_t widths[] = {1, 4, 8, 8};
    size_t width = widths[roll(&dice, ARRAY_LENGTH(widths))];
    uint64_t number = 0;

    if (bytes->length < width || roll(&dice, 16) == 0) {
        buffer_append(bytes, &number, sizeof(number));
        bytes->length = roll(&dice, bytes->length);
        return;
    }
    size_t place = roll(&dice, bytes->length - width + 1);
    place -= roll(&dice, 2) ? place % width : 0;
    memcpy(&number, bytes->data + place, width);
    number = htole64(other_number(&dice, le64toh(number)));
    memcpy(bytes->data + place, &number, width);
}
