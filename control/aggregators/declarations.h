/* The [[template]] and [[group]] sections of a node's config or an `apply` file. Any thread. */
#pragma once

#include "control/aggregators/spec.h"

#define TEMPLATES_MAX 256 /* in a file, and in the store */
#define DECLARED_GROUPS_MAX 256

struct declared_template {
    char name[NAME_SIZE];
    struct aggregator_spec spec;
    unsigned custom_count;
    char customs[FOLDS_MAX][SUMMARISER_ID_SIZE];
};

struct declared_group {
    char name[NAME_SIZE];
    char template[NAME_SIZE];
    unsigned replicas;
    unsigned line;
};

struct declarations {
    unsigned template_count;
    unsigned group_count;
    struct declared_template templates[TEMPLATES_MAX];
    struct declared_group groups[DECLARED_GROUPS_MAX];
};

extern const struct config_key template_keys[], declared_group_keys[];
config_type template_check, declared_group_check;

/* The two keys of a file whose struct `type` has a struct declarations as `member`. */
/* clang-format off */
/* NOLINTBEGIN(bugprone-macro-parentheses): a member's name takes none */
#define DECLARATION_KEYS(type, member)                                                         \
    {"template", config_table, "what an aggregator summarises",                                \
     CONFIG_ARRAY(type, member.templates, member.template_count), .keys = template_keys,       \
     .check = template_check},                                                                 \
    {"group", config_table, "a group of aggregators",                                          \
     CONFIG_ARRAY(type, member.groups, member.group_count), .keys = declared_group_keys,       \
     .check = declared_group_check}
/* NOLINTEND(bugprone-macro-parentheses) */
/* clang-format on */

/* For the whole file's check. */
int declarations_check(const struct config_item *file, const struct declarations *declarations);
const struct declared_template *declared_template(const struct declarations *declarations,
                                                  const char *name);
const struct declared_group *declared_group(const struct declarations *declarations,
                                            const char *name);

/* The arguments of "template.put" and "aggregator.spawn". */
json_t *declared_template_call(const struct declared_template *template);
json_t *declared_group_call(const struct declarations *declarations,
                            const struct declared_group *group);
