// See neighbours.py.
#pragma once
#include "../../kernels/vectors.h"

typedef struct {
    const float *blocks;
    const int32_t *rows;
    const float *bottoms;
    const float *tops;
    const float *lefts;
    const int32_t *starts;
    const int32_t *first_column;
    int64_t cells;
    double origin;
    double width;
} Grid;

INLINE int32_t first_column(const Grid *grid, float x) {
    double cell = (x - grid->origin) / grid->width;
    return grid->first_column[(int64_t)CLIP(cell, 0, grid->cells - 1)];
}

// The column's first block that reaches up to y, or else its last.
INLINE int32_t first_block(const Grid *grid, int32_t column, float y) {
    int32_t block = grid->starts[column];
    for (int32_t left = grid->starts[column + 1] - block; left > 1; left -= left / 2)
        block += grid->tops[block + left / 2 - 1] < y ? left / 2 : 0;
    return block;
}

#define EACH_BLOCK_NEAR(block, grid, point, radius)                            \
    for (int32_t column = first_column(grid, (point)[0] - (radius));           \
         (grid)->lefts[column] <= (point)[0] + (radius); column++)             \
        for (int64_t block = first_block(grid, column, (point)[1] - (radius)); \
             block < (grid)->starts[column + 1] &&                             \
             (grid)->bottoms[block] <= (point)[1] + (radius);                  \
             block++)

INLINE const float *coordinates_in(const Grid *grid, int64_t block) {
    return grid->blocks + block * DIMENSIONS * LANES;
}
