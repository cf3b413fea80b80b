/* The seeds of the target `models`. */
#pragma once

#include "tests/fuzz/target.h"

void sow_models(seed_sink *sink);
