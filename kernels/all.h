// Every kernel, as one translation unit.
#pragma once

#include "assign.cu"
#include "points.cu"
#include "sample.cu"
#include "filter.cu"
#include "ladder.cu"
#include "phase.cu"
#include "fold.cu"
#include "match.cu"
#include "lattices.cu"
#include "peeling.cu"
#include "growth.cu"
#include "solve.cu"
#include "check.cu"
#include "sort.cu"
#include "scan.cu"
#include "dense.cu"
#include "evaluate.cu"

#ifdef __CUDACC__
#include "ffts.cu"
#else
#include "lines.h"
#include "peaks.h"
#endif
