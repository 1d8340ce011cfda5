#include "../../kernels/vectors.h"

KERNEL void project_strains(int64_t count, int64_t terms, const float *turned, int64_t movable,
                            int64_t size, const float *axes, const int64_t *frames,
                            const int64_t *pairs, float *centres) {
    for (int64_t row = 0; row < count; row++) {
        for (int64_t axis = 0; axis < size && frames[row] < movable; axis++) {
            const float *along = axes + (frames[row] * size + axis) * terms;
            float pull = 0;
            for (int64_t k = 0; k < terms; k++) pull += turned[row * terms + k] * along[k];
            centres[pairs[row] * size + axis] = pull / 2;
        }
    }
}
