/* Each mutation adds, drops or repeats a step, or changes the body of one. */
#include "tests/fuzz/mutate.h"

#include "tests/fuzz/disturb.h"

#define GROWTH_MAX 256
#define FIELDS_MAX 64
#define DICE_SIZE 6

enum wire_type {
    WIRE_VARINT = 0,
    WIRE_FIXED_64 = 1,
    WIRE_LENGTH = 2,
    WIRE_FIXED_32 = 5,
};

struct field {
    uint64_t tag;
    uint64_t number; /* of a varint */
    struct reader bytes;
};

static void mutate_plain(struct buffer *bytes)
{
    buffer_reserve(bytes, bytes->length + GROWTH_MAX);
    bytes->length = LLVMFuzzerMutate(bytes->data, bytes->length, bytes->length + GROWTH_MAX);
}

static uint64_t read_varint(struct reader *reader)
{
    uint64_t number = 0;

    for (unsigned shift = 0, byte = 0x80; byte & 0x80 && shift < 64; shift += 7) {
        byte = read_u8(reader);
        number |= (uint64_t)(byte & 0x7f) << shift;
    }
    return number;
}

static void append_varint(struct buffer *to, uint64_t number)
{
    do {
        uint8_t byte = (number & 0x7f) | (number > 0x7f) << 7;
        buffer_append(to, &byte, 1);
    } while (number >>= 7);
}

/* 0 unless all of it is a message. */
static size_t read_fields(struct reader message, struct field fields[FIELDS_MAX])
{
    size_t count = 0;

    while (message.left && count < FIELDS_MAX) {
        struct field *field = &fields[count++];
        field->tag = read_varint(&message);
        unsigned type = field->tag & 7;
        field->number = type == WIRE_VARINT || type == WIRE_LENGTH ? read_varint(&message) : 0;
        size_t size = type == WIRE_LENGTH     ? field->number
                      : type == WIRE_FIXED_64 ? 8
                      : type == WIRE_FIXED_32 ? 4
                      : type == WIRE_VARINT   ? 0
                                              : SIZE_MAX;
        field->bytes = reader_of(read_span(&message, size), size);
    }
    return message.failed || message.left ? 0 : count;
}

static void append_field(struct buffer *to, const struct field *field)
{
    unsigned type = field->tag & 7;

    append_varint(to, field->tag);
    if (type == WIRE_VARINT || type == WIRE_LENGTH)
        append_varint(to, type == WIRE_LENGTH ? field->bytes.left : field->number);
    buffer_append(to, field->bytes.at, field->bytes.left);
}

/* The longer a field, the likelier: a model's graph is one field beside several of a few bytes. */
static size_t choose_field(const struct field *fields, size_t count, size_t length, uint64_t *dice)
{
    size_t chosen = 0;

    if (roll(dice, 4) == 0)
        return roll(dice, count);
    for (size_t place = roll(dice, length); chosen + 1 < count; chosen++) {
        if (place < fields[chosen].bytes.left + 2)
            break;
        place -= fields[chosen].bytes.left + 2;
    }
    return chosen;
}

/* Changes one field, at any depth, and mends the lengths around it. */
static void mutate_protobuf(struct buffer *message, uint64_t *dice)
{
    struct field fields[FIELDS_MAX];
    size_t count = read_fields(reader_of(message->data, message->length), fields);
    struct buffer inner = {0};
    struct buffer result = {0};

    if (!count) {
        mutate_plain(message);
        return;
    }
    struct field *chosen = &fields[choose_field(fields, count, message->length, dice)];
    uint64_t manner = roll(dice, 32);
    if (manner == 2) {
        chosen->tag = (chosen->tag & 7) | (1 + roll(dice, 25)) << 3;
    } else if (manner > 2 && (chosen->tag & 7) == WIRE_LENGTH) {
        buffer_append(&inner, chosen->bytes.at, chosen->bytes.left);
        mutate_protobuf(&inner, dice);
        chosen->bytes = reader_of(inner.data, inner.length);
    } else if (manner > 2) {
        chosen->number =
            manner > 8 ? roll(dice, 20) - 4 : (UINT64_C(1) << roll(dice, 64)) - manner % 2;
    }
    for (const struct field *field = fields; field < fields + count; field++)
        for (uint64_t times = field == chosen && manner < 2 ? 2 * manner : 1; times > 0; times--)
            append_field(&result, field);
    buffer_free(&inner);
    buffer_free(message);
    *message = result;
}

static void add_steps(struct buffer *result, const struct step *steps, size_t from, size_t to)
{
    for (size_t i = from; i < to; i++)
        step_add(result, steps[i].letter, steps[i].body.at, steps[i].body.left);
}

static void add_changed(const struct target *target, struct buffer *result, const struct step *step,
                        uint64_t dice)
{
    struct buffer body = {0};

    buffer_append(&body, step->body.at, step->body.left);
    if (step->letter && strchr(target->protobuf_letters ?: "", step->letter))
        mutate_protobuf(&body, &dice);
    else if (roll(&dice, 8) == 0 || !disturb_json(&body, dice))
        roll(&dice, 4) ? mutate_plain(&body) : disturb_bytes(&body, dice);
    step_add(result, step->letter, body.data, body.length);
    buffer_free(&body);
}

void mutate(const struct target *target, struct reader input, uint64_t dice, struct buffer *result)
{
    struct step steps[STEPS_MAX];
    size_t count = steps_split(input.at, input.left, steps);
    const char *letters = target->dice_letters;
    uint64_t manner = roll(&dice, 32);

    if (!count || manner == 0) {
        buffer_append(result, input.at, input.left);
        mutate_plain(result);
        return;
    }
    size_t chosen = roll(&dice, count);
    if (target->protobuf_letters && roll(&dice, 2))
        chosen = 0;
    add_steps(result, steps, 0, chosen + (manner == 1));
    if (manner == 1) {
        add_steps(result, steps, chosen, chosen + 1);
    } else if (letters && manner > 22) {
        char letter = letters[roll(&dice, strlen(letters))];
        add_steps(result, steps, chosen, chosen + 1);
        roll(&dice, 2);
        step_add(result, letter, &dice, DICE_SIZE);
    } else if (manner > 3) {
        add_changed(target, result, &steps[chosen], dice);
    }
    add_steps(result, steps, chosen + 1, count);
}

void splice_steps(struct reader first, struct reader second, uint64_t dice, struct buffer *result)
{
    struct step own[STEPS_MAX];
    struct step others[STEPS_MAX];
    size_t own_count = steps_split(first.at, first.left, own);
    size_t other_count = steps_split(second.at, second.left, others);
    size_t place = roll(&dice, own_count + 1);
    size_t from = roll(&dice, MAX(other_count, 1));
    size_t to = from + 1 + roll(&dice, 3);

    add_steps(result, own, 0, place);
    add_steps(result, others, from, MIN(to, other_count));
    add_steps(result, own, place, own_count);
}
