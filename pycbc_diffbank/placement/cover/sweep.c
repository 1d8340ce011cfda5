#include "../../matching/harmonic/grid.h"

INLINE void point_at(const Grid *grid, int64_t place, float *point) {
    const float *lane = coordinates_in(grid, place / LANES) + place % LANES;
    for (int axis = 0; axis < DIMENSIONS; axis++) point[axis] = lane[axis * LANES];
}

// `squared_radii`, `open` (a bit each), `anchors` and `chosen` go by place in the grid. `near` and
// `options` have room for all places. Returns how many were chosen.
KERNEL int64_t sweep(const Grid *grid, const float *squared_radii, uint16_t *open, int64_t count,
                     const int64_t *anchors, int64_t most_tried, int64_t most_open,
                     float front_preference, int32_t *near, int32_t *options, int64_t *chosen) {
    enum { RADIUS = DIMENSIONS, WORTH, ROWS };
    float weighed[most_open / LANES + 1][ROWS][LANES] ALIGNED, anchor[DIMENSIONS],
        option[DIMENSIONS];
    int64_t placed = 0;
    Integers lanes;
    for (int lane = 0; lane < WIDTH; lane++) lanes[lane] = lane;
    memset(weighed, 0, sizeof weighed);
    for (int64_t i = 0; i < count; i++) {
        int64_t first = anchors[i], best = first, near_count = 0, option_count = 0;
        if (!(open[first / LANES] >> first % LANES & 1)) continue;
        float squared = squared_radii[first], radius = sqrtf(squared), best_gain = -1;
        point_at(grid, first, anchor);
        EACH_BLOCK_NEAR(block, grid, anchor, 2 * radius) {
            for (int lane = 0; lane < LANES; lane += WIDTH) {
                Floats distance =
                    squared_distances(anchor, coordinates_in(grid, block) + lane, DIMENSIONS);
                Integers places = lanes + (int32_t)(block * LANES + lane);
                unsigned reachable = at_most(distance, all(4 * squared)) & open[block] >> lane;
                unsigned covering = at_most(distance, all(squared));
                compress(reachable, &places, near + near_count);
                compress(covering, &places, options + option_count);
                near_count += __builtin_popcount(reachable);
                option_count += __builtin_popcount(covering);
            }
        }
        int64_t size = 0;
        for (int64_t k = 0, stride = near_count / most_open + 1; k < near_count;
             k += stride, size++) {
            float (*block)[LANES] = weighed[size / LANES];
            point_at(grid, near[k], option);
            for (int axis = 0; axis < DIMENSIONS; axis++) block[axis][size % LANES] = option[axis];
            block[RADIUS][size % LANES] = squared_radii[near[k]];
            block[WORTH][size % LANES] = expf(front_preference * (anchor[0] - option[0]) / radius);
        }
        for (int64_t k = size; k % LANES; k++) weighed[k / LANES][RADIUS][k % LANES] = -1;
        for (int64_t k = 0, stride = option_count / most_tried + 1; k < option_count; k += stride) {
            Floats gains = {0};
            float gain = 0;
            point_at(grid, options[k], option);
            for (int64_t place = 0; place < size; place += WIDTH) {
                const float *some = weighed[place / LANES][0] + place % LANES;
                Integers covered =
                    squared_distances(option, some, DIMENSIONS) <= FLOATS(some + RADIUS * LANES);
                gains += (Floats)(covered & INTEGERS(some + WORTH * LANES));
            }
            for (int lane = 0; lane < WIDTH; lane++) gain += gains[lane];
            if (gain > best_gain) best = options[k], best_gain = gain;
        }
        point_at(grid, best, option);
        for (int64_t k = 0, block = -1; k < near_count; k++) {
            if (block == near[k] / LANES) continue;
            block = near[k] / LANES;
            for (int lane = 0; lane < LANES; lane += WIDTH) {
                Floats distance =
                    squared_distances(option, coordinates_in(grid, block) + lane, DIMENSIONS);
                open[block] &=
                    ~(at_most(distance, FLOATS(squared_radii + block * LANES + lane)) << lane);
            }
        }
        open[first / LANES] &= ~(1 << first % LANES);
        chosen[placed++] = best;
    }
    return placed;
}
