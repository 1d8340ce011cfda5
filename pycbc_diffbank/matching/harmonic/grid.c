#include "grid.h"

#include "../shortlist.h"

KERNEL void fill_blocks(int64_t count, const int32_t *rows, const float *coordinates,
                        float *blocks) {
    for (int64_t place = 0; place < count; place++) {
        float *lane = blocks + place / LANES * LANES * DIMENSIONS + place % LANES;
        prefetch(coordinates + (int64_t)rows[MIN(place + 16, count - 1)] * DIMENSIONS, 1);
        const float *point = coordinates + (int64_t)rows[place] * DIMENSIONS;
        for (int axis = 0; axis < DIMENSIONS; axis++)
            lane[axis * LANES] = rows[place] < 0 ? 1e18f : point[axis];
    }
}

KERNEL void nearest_within(const Grid *grid, const float *queries, int64_t count,
                           const int64_t *chosen, float radius, int64_t most, int32_t *work,
                           int32_t *found) {
    for (int64_t i = 0; i < count; i++) {
        float query[DIMENSIONS];
        memcpy(query, queries + chosen[i] * DIMENSIONS, sizeof query);
        Shortlist list = shortlist(work, most, radius * radius);
        EACH_BLOCK_NEAR(block, grid, query, radius) {
            for (int lane = 0; lane < LANES; lane += WIDTH)
                offer(&list,
                      squared_distances(query, coordinates_in(grid, block) + lane, DIMENSIONS),
                      INTEGERS(grid->rows + block * LANES + lane));
        }
        hand_over(&list, found + chosen[i] * most);
    }
}
