// Every kernel, as one translation unit.
#pragma once

#include "points.cu"
#include "sample.cu"
#include "filter.cu"
#include "ladder.cu"
#include "phase.cu"
#include "solve.cu"
#include "verify.cu"
#include "dense.cu"
