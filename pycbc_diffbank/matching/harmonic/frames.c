#include "../jacobian.h"
#include "match.h"

enum { TERMS = 2 * NODES };

INLINE void change(const Harmonics *from, int64_t i, const Harmonics *to, int64_t j, double scale,
                   double *restrict vector) {
    for (int k = 0; k < NODES; k++) {
        vector[k] = scale * (to->phase[j * NODES + k] - from->phase[i * NODES + k]);
        vector[NODES + k] = scale * (to->amplitude[j * NODES + k] - from->amplitude[i * NODES + k]);
    }
}

// `stepped` holds all points moved along the first free coordinate, then along the second, ...
KERNEL void harmonic_frames(int64_t count, int64_t size, const Harmonics *here, const Harmonics *stepped,
                         const double *steps, double damping, const double *power, const double *f,
                         float *axes, double *to_chart) {
    int64_t width = TERMS + size;
    double vectors[size * width + 1] ALIGNED;
    for (int64_t row = 0; row < count; row++) {
        for (int64_t axis = 0; axis < size; axis++) {
            double *vector = vectors + axis * width;
            change(here, row, stepped, axis * count + row, 1 / steps[axis * count + row], vector);
            for (int64_t k = 0; k < size; k++) vector[TERMS + k] = k == axis ? damping : 0;
        }
        orthonormalise(vectors, size, size, power + row * NODES, f);
        for (int64_t axis = 0; axis < size; axis++) {
            const double *vector = vectors + axis * width;
            for (int k = 0; k < TERMS; k++) axes[(row * size + axis) * TERMS + k] = vector[k];
            for (int64_t k = 0; k < size; k++)
                to_chart[(row * size + axis) * size + k] = vector[TERMS + k] / damping;
        }
    }
}

KERNEL void harmonic_progress(int64_t count, int64_t size, const int64_t *rows, const Harmonics *here,
                           const Harmonics *there, const float *axes, const double *powers,
                           const double *f, const double *steps, double *taken, double *error) {
    for (int64_t i = 0; i < count; i++) {
        const double *power = powers + rows[i] * NODES;
        double made[TERMS] ALIGNED, left[TERMS] ALIGNED, along[TERMS] ALIGNED, scaled_f[NODES] ALIGNED;
        change(here, rows[i], there, i, 1, made);
        standardise(f, power, scaled_f);
        remove_shifts(made, power, scaled_f);
        memcpy(left, made, sizeof made);
        for (int64_t axis = 0; axis < size; axis++) {
            for (int k = 0; k < TERMS; k++) along[k] = axes[(rows[i] * size + axis) * TERMS + k];
            taken[i * size + axis] = inner_product(along, made, power, 0);
            for (int k = 0; k < TERMS; k++) left[k] -= steps[i * size + axis] * along[k];
        }
        error[i] = inner_product(left, left, power, 0);
    }
}

KERNEL void harmonic_pairs(const Harmonics *fixed, const Harmonics *framed, int64_t movable, int64_t size,
                        const float *axes, int64_t count, int64_t ranks, const int32_t *candidates,
                        bool own_frames, const int64_t *patches, const float *fits, float *mismatch,
                        float *centres) {
    Alignment found;
    for (int64_t row = 0; row < count; row++) {
        const float *fit = fits + patches[row] * 3 * NODES;
        prefetch_row(own_frames ? framed : fixed, MIN(row + 1, count - 1));
        for (int64_t pair = row * ranks; pair < (row + 1) * ranks && candidates[pair] >= 0;
             pair++) {
            int64_t i = own_frames ? candidates[pair] : row,
                    j = own_frames ? row : candidates[pair];
            mismatch[pair] = pair_mismatch(fixed, i, framed, j, fit, &found);
            if (j >= movable || mismatch[pair] >= 1) continue;
            float pull[TERMS] ALIGNED, c = found.turn[0] / 2, s = found.turn[1] / 2;
            for (int k = 0; k < NODES; k++) {
                pull[k] = found.weight[k] * (found.sine[k] * c - found.cosine[k] * s);
                pull[NODES + k] =
                    fixed->amplitude[i * NODES + k] * (found.cosine[k] * c + found.sine[k] * s);
            }
            for (int64_t axis = 0; axis < size; axis++) {
                float total = 0;
                for (int k = 0; k < TERMS; k++)
                    total += pull[k] * axes[(j * size + axis) * TERMS + k];
                centres[pair * size + axis] = total;
            }
        }
    }
}
