// See boundary.py.
#include "../../kernels/vectors.h"

INLINE double dot(const double *first, const double *second, int64_t size) {
    double total = 0;
    for (int64_t k = 0; k < size; k++) total += first[k] * second[k];
    return total;
}

// A short step z for which room + normal . z >= 0 at every plane. The plane that is crossed
// farthest is met first, and each later move runs along those already met.
INLINE void onto_planes(int64_t planes, int64_t size, double *room, double *normals, double *step) {
    double met[size * size];
    for (int64_t plane = 0; plane < planes; plane++) {
        double *normal = normals + plane * size, length = sqrt(dot(normal, normal, size));
        room[plane] = length > 0 ? room[plane] / length : INFINITY;
        for (int64_t k = 0; k < size && length > 0; k++) normal[k] /= length;
    }
    memset(step, 0, size * sizeof *step);
    for (int64_t known = 0; known < size;) {
        int64_t worst = 0;
        for (int64_t plane = 1; plane < planes; plane++)
            worst = room[plane] < room[worst] ? plane : worst;
        if (!(room[worst] < 0)) return;
        double *way = memcpy(met + known * size, normals + worst * size, size * sizeof *met);
        for (const double *earlier = met; earlier < way; earlier += size) {
            double overlap = dot(way, earlier, size);
            for (int64_t k = 0; k < size; k++) way[k] -= overlap * earlier[k];
        }
        double length = sqrt(dot(way, way, size)), distance = -room[worst] / length;
        room[worst] = INFINITY;
        if (length < 1e-7) continue;
        for (int64_t k = 0; k < size; k++) step[k] += distance * (way[k] /= length);
        for (int64_t plane = 0; plane < planes; plane++)
            room[plane] += distance * dot(normals + plane * size, way, size);
        known++;
    }
}

// Move each x by a step along its `axes` that keeps it from `low` to `high`, and that leaves no
// `room` negative if that changes with the step as its `normals` say.
KERNEL void step_inside(int64_t count, int64_t comparisons, int64_t size, const double *room,
                        const double *normals, const double *axes, const double *low,
                        const double *high, double *x) {
    int64_t planes = comparisons + 2 * size;
    double rooms[planes], all_normals[planes * size], step[size];
    double *above = rooms + comparisons, *below = above + size;
    double *rising = all_normals + comparisons * size, *falling = rising + size * size;
    for (int64_t row = 0; row < count; row++, x += size, low += size, high += size) {
        const double *to_chart = axes + row * size * size;
        memcpy(rooms, room + row * comparisons, comparisons * sizeof *room);
        memcpy(all_normals, normals + row * comparisons * size, comparisons * size * sizeof *room);
        for (int64_t k = 0; k < size; k++) {
            above[k] = x[k] - low[k], below[k] = high[k] - x[k];
            for (int64_t axis = 0; axis < size; axis++)
                falling[k * size + axis] = -(rising[k * size + axis] = to_chart[axis * size + k]);
        }
        onto_planes(planes, size, rooms, all_normals, step);
        for (int64_t k = 0; k < size; k++) {
            for (int64_t axis = 0; axis < size; axis++)
                x[k] += step[axis] * to_chart[axis * size + k];
            x[k] = CLIP(x[k], low[k], high[k]);
        }
    }
}
