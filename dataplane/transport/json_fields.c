#include "dataplane/transport/json_fields.h"

#include "common/heap.h"
#include "common/text.h"

json_t *id_to_json(uint64_t id)
{
    return json_string(text_from_id(id).text);
}

json_t *bytes_to_json(const uint8_t *bytes, size_t length)
{
    char *text = heap_resize(NULL, 2 * length + 1);

    text_from_bytes(text, bytes, length);
    json_t *string = json_string(text);
    free(text);
    return string;
}

json_t *contacts_to_json(const struct contacts *contacts)
{
    json_t *array = json_array();

    for (unsigned i = 0; i < contacts->count; i++) {
        const struct contact *contact = &contacts->items[i];
        json_array_append_new(array,
                              json_pack("{ss sI}", "address", address_format(contact->address).text,
                                        "network", (json_int_t)contact->network));
    }
    return array;
}

bool field_id(const json_t *object, const char *key, uint64_t *id)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text && text_to_id(text, id);
}

bool field_bytes(const json_t *object, const char *key, uint8_t *bytes, size_t length)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text && text_to_bytes(text, bytes, length);
}

bool field_number(const json_t *object, const char *key, uint64_t most, uint64_t *number)
{
    const json_t *value = json_object_get(object, key);

    *number = (uint64_t)json_integer_value(value);
    return json_is_integer(value) && json_integer_value(value) >= 0 && *number <= most;
}

bool contacts_from_json(const json_t *array, struct contacts *contacts)
{
    struct error ignored;
    const json_t *item;
    size_t i;

    if (!json_is_array(array) || json_array_size(array) > PORTS_MAX)
        return false;
    contacts->count = (unsigned)json_array_size(array);
    json_array_foreach(array, i, item) {
        const char *address = json_string_value(json_object_get(item, "address"));
        uint64_t network;
        if (!address || address_parse(address, &contacts->items[i].address, &ignored) < 0 ||
            !field_number(item, "network", UINT32_MAX, &network))
            return false;
        contacts->items[i].network = (uint32_t)network;
    }
    return true;
}
