/* The table of functions, of all the models together. */
#include <stdio.h>

#include "dataplane/engine/load/loader.h"

struct key {
    char text[KEY_SIZE];
};

/* One whose parts are too long is empty, which no function's is. */
static struct key key_of(const char *domain, const char *name, const ProtobufCMessage *message,
                         uint32_t overload_field)
{
    struct reader overload = reader_of("", 0);
    struct key key = {""};
    unsigned at = 0;

    domain = strcmp(proto_text(domain), "ai.onnx") == 0 ? "" : proto_text(domain);
    proto_later_field(message, overload_field, &at, &overload);
    if (strlen(domain) < LABEL_SIZE && strlen(proto_text(name)) < LABEL_SIZE &&
        overload.left < LABEL_SIZE)
        snprintf(key.text, sizeof(key.text), "%s::%s#%.*s", domain, proto_text(name),
                 (int)overload.left, (const char *)overload.at);
    return key;
}

struct function *linker_callee(const struct loader *loader, const Onnx__NodeProto *node)
{
    return names_get(&loader->functions_by_key,
                     key_of(node->domain, node->op_type, &node->base, NODE_OVERLOAD_FIELD).text);
}

static void forget_text(char **text)
{
    free(*text);
    *text = NULL;
}

static void pack(struct function *function, Onnx__FunctionProto *proto)
{
    forget_text(&proto->doc_string);
    for (size_t i = 0; i < proto->n_node; i++) {
        forget_text(&proto->node[i]->doc_string);
        for (size_t j = 0; j < proto->node[i]->n_attribute; j++)
            function->has_references |=
                proto_text(proto->node[i]->attribute[j]->ref_attr_name)[0] != 0;
    }
    size_t size = onnx__function_proto__get_packed_size(proto);
    onnx__function_proto__pack(proto, buffer_extend(&function->packed, size).start);
}

static int parse_later(struct loader *loader, const struct function *function, uint32_t field,
                       const ProtobufCMessageDescriptor *descriptor, struct list *messages)
{
    struct error *error = loader->error;
    struct reader bytes;

    for (unsigned at = 0; proto_later_field(&function->proto->base, field, &at, &bytes);) {
        void *message = proto_parse(descriptor, bytes.at, bytes.left, &loader->parsed_bytes, error);
        if (!message)
            return FAIL(error, error->code, "cannot read the function '%.60s': %s",
                        function->proto->name, error->text);
        list_add(messages, message);
    }
    return 0;
}

static int add_function(struct loader *loader, const Onnx__ModelProto *model,
                        Onnx__FunctionProto *proto)
{
    struct key key = key_of(proto->domain, proto->name, &proto->base, FUNCTION_OVERLOAD_FIELD);
    struct error *error = loader->error;

    if (!key.text[0] || !proto_text(proto->name)[0])
        return FAIL(error, -EINVAL, "a function's name and domain have 1 to %d bytes",
                    LABEL_SIZE - 1);
    struct function *earlier = names_get(&loader->functions_by_key, key.text);
    struct function function = {.proto = proto, .model = model};
    pack(&function, proto);
    if (earlier) {
        bool same = earlier->packed.length == function.packed.length &&
                    memcmp(earlier->packed.data, function.packed.data, function.packed.length) == 0;
        buffer_free(&function.packed);
        return same ? 0
                    : FAIL(error, -EEXIST,
                           "the function '%.60s' of '%.60s' has two definitions that "
                           "conflict",
                           proto->name, proto_text(proto->domain));
    }
    function.key = heap_copy_text(key.text);
    struct function *added = heap_copy(&function, sizeof(function));
    list_add(&loader->functions, added);
    names_put(&loader->functions_by_key, added->key, added);
    if (loader->functions.count > FUNCTIONS_MAX)
        return FAIL(error, -ENOSPC, "the models have over the limit of %d functions",
                    FUNCTIONS_MAX);
    return 0;
}

int linker_add(struct loader *loader, const Onnx__ModelProto *model)
{
    for (size_t i = 0; i < model->n_functions; i++)
        if (add_function(loader, model, model->functions[i]) < 0)
            return loader->error->code;
    return 0;
}

static int visit(struct loader *loader, struct function *function, unsigned above)
{
    const Onnx__FunctionProto *proto = function->proto;
    unsigned below = 0;

    if (above + MAX(function->depth, 1) > CALL_DEPTH_MAX)
        return FAIL(loader->error, -ENOSPC,
                    "the calls through the function '%.60s' are over the limit of %d deep",
                    proto->name, CALL_DEPTH_MAX);
    if (function->depth)
        return 0;
    function->visiting = true;
    for (size_t i = 0; i < proto->n_node; i++) {
        struct function *callee = linker_callee(loader, proto->node[i]);
        if (callee && callee->visiting)
            return FAIL(loader->error, -EINVAL,
                        "the function '%.60s' is recursive: '%.60s' calls it from within",
                        callee->proto->name, proto->name);
        if (callee && visit(loader, callee, above + 1) < 0)
            return loader->error->code;
        below = MAX(below, callee ? callee->depth : 0);
    }
    function->visiting = false;
    function->depth = below + 1;
    return 0;
}

int linker_check_recursion(struct loader *loader)
{
    LIST_EACH(struct function, function, &loader->functions)
        if (visit(loader, function, 0) < 0)
            return loader->error->code;
    return 0;
}

/* How well a function answers to a target's name: 2 exactly, 1 but for a suffix "#HASH", else 0. */
static int likeness(const struct function *function, const char *name)
{
    const char *own = strstr(name, "::") ? function->key : function->proto->name;
    size_t length = strlen(name);

    if (strncmp(own, name, length) != 0 ||
        strcmp(proto_text(function->proto->domain), BOOTSTRAP_DOMAIN) == 0)
        return 0;
    return !own[length] || strcmp(own + length, "#") == 0 ? 2 : own[length] == '#';
}

struct function *linker_target(struct loader *loader, const char *name)
{
    struct function *best = NULL;
    int best_likeness = 0;
    bool is_tied = false;

    LIST_EACH(struct function, function, &loader->functions) {
        int its = likeness(function, name);
        is_tied = its == best_likeness || (its < best_likeness && is_tied);
        best = its > best_likeness ? function : best;
        best_likeness = MAX(best_likeness, its);
    }
    if (!best)
        error_format(loader->error, -ENOENT, "the target '%.60s' is no function of the model",
                     name);
    else if (is_tied)
        error_format(loader->error, -EINVAL,
                     "several functions answer to the target '%.60s': name one as DOMAIN::NAME",
                     name);
    return is_tied ? NULL : best;
}

static bool is_same_value(const Onnx__AttributeProto *a, const Onnx__AttributeProto *b)
{
    return a == b || (b && a->type == ONNX__ATTRIBUTE_PROTO__ATTRIBUTE_TYPE__INT &&
                      b->type == a->type && a->i == b->i);
}

static bool is_same_scope(const struct attributes *a, const struct attributes *b)
{
    for (unsigned i = 0; i < a->count && a->count == b->count; i++)
        if (!is_same_value(a->items[i].proto, attribute_find(b, a->items[i].name)))
            return false;
    return a->count == b->count;
}

static void bind_scope(const struct function *function, const struct attributes *given,
                       struct attributes *scope)
{
    if (given)
        *scope = *given;
    LIST_EACH(const Onnx__AttributeProto, fallback, &function->defaults)
        if (scope->count < ATTRIBUTES_MAX && !attribute_find(scope, proto_text(fallback->name)))
            scope->items[scope->count++] =
                (struct attribute){proto_text(fallback->name), fallback, false};
}

static int read_later_fields(struct loader *loader, struct function *function)
{
    if (function->instances.count)
        return 0;
    if (parse_later(loader, function, FUNCTION_DEFAULTS_FIELD, &onnx__attribute_proto__descriptor,
                    &function->defaults) < 0)
        return loader->error->code;
    if (function->defaults.count > ATTRIBUTES_MAX)
        return FAIL(loader->error, -ENOSPC, "the function '%.60s' has over %d attributes",
                    function->proto->name, ATTRIBUTES_MAX);
    if (parse_later(loader, function, FUNCTION_VALUE_INFO_FIELD,
                    &onnx__value_info_proto__descriptor, &function->types) < 0)
        return loader->error->code;
    LIST_EACH(Onnx__ValueInfoProto, info, &function->types)
        if (info->type && !names_get(&function->types_by_name, proto_text(info->name)))
            names_put(&function->types_by_name, proto_text(info->name), info->type);
    return 0;
}

struct body *linker_body(struct loader *loader, struct function *function,
                         const struct attributes *given)
{
    if (read_later_fields(loader, function) < 0)
        return NULL;
    struct instance *instance = NEW(struct instance);
    if (function->has_references)
        bind_scope(function, given, &instance->scope);
    LIST_EACH(struct instance, earlier, &function->instances) {
        if (is_same_scope(&earlier->scope, &instance->scope)) {
            free(instance);
            return earlier->body;
        }
    }
    list_add(&function->instances, instance);
    instance->body =
        compile_body(loader, &(struct definition){function->proto->name, function->model,
                                                  .function = function, .scope = &instance->scope});
    return instance->body;
}

static void free_list(struct list *list, void (*release)(void *item))
{
    for (size_t i = 0; i < list->count; i++)
        release(list->items[i]);
    free(list->items);
}

void linker_free(struct loader *loader)
{
    names_free(&loader->functions_by_key);
    LIST_EACH(struct function, function, &loader->functions) {
        free_list(&function->defaults, proto_free);
        names_free(&function->types_by_name);
        free_list(&function->types, proto_free);
        free_list(&function->instances, free);
        buffer_free(&function->packed);
        free(function->key);
    }
    free_list(&loader->functions, free);
}
