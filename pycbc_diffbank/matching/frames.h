// See space.py.
#pragma once
#include "../kernels/vectors.h"

// Project a step back onto the faces of the region that it crosses, the farthest crossed first.
// Each projection runs along the faces before it, so that the step stays on them.
INLINE void keep_in_box(const double *start, const double *to_chart, float *step, int64_t size) {
    double normals[size * size + 1];
    for (int64_t faces = 0; faces < size; faces++) {
        double farthest = 1e-12, excess = 0, *normal = normals + faces * size, length = 0;
        int64_t crossed = -1;
        for (int64_t column = 0; column < size; column++) {
            double place = start[column], slope = 0;
            for (int64_t axis = 0; axis < size; axis++)
                place += step[axis] * to_chart[axis * size + column];
            double beyond = place - CLIP(place, 0, 1);
            if (beyond == 0) continue;
            for (int64_t axis = 0; axis < size; axis++)
                slope += to_chart[axis * size + column] * to_chart[axis * size + column];
            if (beyond * beyond > farthest * slope)
                farthest = beyond * beyond / slope, excess = beyond, crossed = column;
        }
        if (crossed < 0) return;
        for (int64_t axis = 0; axis < size; axis++) normal[axis] = to_chart[axis * size + crossed];
        for (const double *earlier = normals; earlier < normal; earlier += size) {
            double overlap = 0;
            for (int64_t axis = 0; axis < size; axis++) overlap += normal[axis] * earlier[axis];
            for (int64_t axis = 0; axis < size; axis++) normal[axis] -= overlap * earlier[axis];
        }
        for (int64_t axis = 0; axis < size; axis++) length += normal[axis] * normal[axis];
        if (!(length > 0)) return;
        length = sqrt(length);
        for (int64_t axis = 0; axis < size; axis++) {
            normal[axis] /= length;
            step[axis] -= excess / length * normal[axis];
        }
    }
}
