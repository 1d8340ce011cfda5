#include "whitening.h"

KERNEL void nearest_centres(int64_t count, const double *shapes, int64_t patches,
                            const double *centres, int64_t *nearest) {
    for (int64_t row = 0; row < count; row++) {
        double least = INFINITY;
        int64_t best = 0;
        for (int64_t patch = 0; patch < patches; patch++) {
            double across = shapes[2 * row] - centres[2 * patch];
            double up = shapes[2 * row + 1] - centres[2 * patch + 1];
            double distance = across * across + up * up;
            best = distance < least ? patch : best;
            least = MIN(distance, least);
        }
        nearest[row] = best;
    }
}

// Each patch has a matrix for the phases and one for the amplitudes, a row for each axis.
KERNEL void embed(int64_t count, const Harmonics *whitened, const int64_t *patches,
                  const double *of_phase, const float *of_amplitude, const double *origins,
                  double *coordinates) {
    for (int64_t row = 0; row < count; row++) {
        const double *phase = whitened->phase + row * NODES;
        prefetch_row(whitened, MIN(row + 4, count - 1));
        const float *amplitude = whitened->amplitude + row * NODES;
        const double *first = of_phase + patches[row] * NODES * DIMENSIONS;
        const float *second = of_amplitude + patches[row] * NODES * DIMENSIONS;
        for (int axis = 0; axis < DIMENSIONS; axis++) {
            double of_phases = 0;
            float of_amplitudes = 0;
            for (int k = 0; k < NODES; k++) of_phases += phase[k] * first[axis * NODES + k];
            for (int k = 0; k < NODES; k++)
                of_amplitudes += amplitude[k] * second[axis * NODES + k];
            coordinates[row * DIMENSIONS + axis] =
                of_phases - origins[patches[row] * DIMENSIONS + axis] + of_amplitudes;
        }
    }
}

KERNEL void cell_keys(int64_t count, const float *coordinates, const int64_t *patches, float size,
                      const int64_t *factors, int64_t *keys) {
    for (int64_t row = 0; row < count; row++) {
        uint64_t key = (uint64_t)patches[row] * factors[DIMENSIONS];
        for (int axis = 0; axis < DIMENSIONS; axis++)
            key += (uint64_t)(int64_t)rintf(coordinates[row * DIMENSIONS + axis] / size) *
                   factors[axis];
        keys[row] = key;
    }
}
