#include "../../matching/frames.h"

// Step each point away from whichever of the templates around it is nearest.
KERNEL void ascend(int64_t count, int64_t neighbours, int64_t size, const float *mismatch,
                   const float *centres, const double *start, const double *to_chart,
                   int64_t stride_count, const double *strides, double longest, float *steps) {
    for (int64_t point = 0; point < count; point++) {
        float *step = steps + point * size;
        for (int64_t stride = 0; stride < stride_count; stride++) {
            // The term |z|^2 is common to all templates, so it does not decide which is nearest.
            const float *nearest = centres + point * neighbours * size;
            float least = INFINITY, slope = 0, length = 0;
            for (int64_t pair = point * neighbours; pair < (point + 1) * neighbours; pair++) {
                float value = mismatch[pair];
                for (int64_t axis = 0; axis < size; axis++)
                    value -= 2 * centres[pair * size + axis] * step[axis];
                nearest = value < least ? centres + pair * size : nearest;
                least = MIN(value, least);
            }
            for (int64_t axis = 0; axis < size; axis++) slope += nearest[axis] * nearest[axis];
            if (slope == 0) break;
            for (int64_t axis = 0; axis < size; axis++) {
                step[axis] -= strides[stride] * nearest[axis] / sqrtf(slope);
                length += step[axis] * step[axis];
            }
            for (int64_t axis = 0; axis < size; axis++)
                step[axis] *= MIN(longest / sqrtf(length), 1);
            keep_in_box(start + point * size, to_chart + point * size * size, step, size);
        }
    }
}
