/* The CPU back end for ai.onnx. It is a component like a plugin's, and has no state. */
#pragma once

#include <meshplane/component.h>

#define BACKEND_DOMAIN "ai.onnx"
#define BACKEND_OPSET_MIN 11

extern const struct mesh_component backend_component;
