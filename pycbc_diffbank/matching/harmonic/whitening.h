// See embedding.py.
#pragma once
#include "../../kernels/vectors.h"

typedef struct {
    float *amplitude;
    double *phase;
    double *span;
    double *shape;
} Harmonics;

INLINE void prefetch_row(const Harmonics *whitened, int64_t row) {
    prefetch(whitened->phase + row * NODES, NODES * sizeof(double));
    prefetch(whitened->amplitude + row * NODES, NODES * sizeof(float));
    prefetch(whitened->span + 2 * row, 1);
}
