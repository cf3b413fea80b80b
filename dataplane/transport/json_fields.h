/* Ids, keys and addresses as they appear in calls and in stored records. Any thread. */
#pragma once

#include <jansson.h>

#include "common/address.h"

json_t *id_to_json(uint64_t id);
json_t *bytes_to_json(const uint8_t *bytes, size_t length);
json_t *contacts_to_json(const struct contacts *contacts);

/* Each says whether the field is there and valid. */
bool field_id(const json_t *object, const char *key, uint64_t *id);
bool field_bytes(const json_t *object, const char *key, uint8_t *bytes, size_t length);
bool field_number(const json_t *object, const char *key, uint64_t most, uint64_t *number);
bool contacts_from_json(const json_t *array, struct contacts *contacts);
