/*
 * Small ONNX models, from statements with semicolons between:
 *
 *   in x y            the inputs, which have no declared type
 *   out z             the outputs
 *   z,w = Op x y      a node, named after its first output. "_" is an input that is left out
 *   = Op x n=5 s=:hi  one with no output, an integer attribute and a string. "n=@m" is a reference
 *   fn domain::name   what follows is that function's
 *
 * An op is of its built-in domain or of ai.onnx, unless it is written as domain::Op.
 */
#pragma once

#include "common/buffer.h"

struct buffer sketch(const char *text);
