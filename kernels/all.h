// Every kernel, as one translation unit.
#pragma once

#include "common/assign.cu"
#include "common/copy_terms.cu"
#include "sampling/points.cu"
#include "sampling/sample.cu"
#include "searches/filter.cu"
#include "searches/ladder.cu"
#include "searches/phase.cu"
#include "sampling/fold.cu"
#include "searches/match.cu"
#include "sampling/lattices.cu"
#include "searches/peeling.cu"
#include "searches/growth.cu"
#include "fit/solve.cu"
#include "judge/check.cu"
#include "fit/sort.cu"
#include "judge/scan.cu"
#include "searches/dense.cu"
#include "searches/cut.cu"
#include "searches/largest.cu"
#include "judge/verdict.cu"
#include "judge/folds.cu"
#include "sampling/evaluate.cu"
#include "tones/search.cu"

#ifdef __CUDACC__
#include "cuda/ffts.cu"
#else
#include "host/twiddles.h"
#include "judge/quantum.h"
#include "tones/runs.h"
#endif
