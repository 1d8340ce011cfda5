// See post_circular.py.
#include "../../kernels/vectors.h"

enum { BLOCK = 128 };

// Add up each row's harmonics. A harmonic is exp(i (offset - multiple * phase)) below its end, times
// for each part a sum of `terms` and functions of frequency. The parts are the real and imaginary
// amplitudes of plus, and then those of cross.
KERNEL void sum_harmonics(int64_t count, int64_t size, int64_t harmonics, int64_t orders,
                          const double *f, const double *phase, const double *multiples,
                          const double *offsets, const double *ends, const float *terms,
                          const float *functions, float *found) {
    for (int64_t row = 0; row < count; row++) {
        for (int64_t first = 0; first < size; first += BLOCK) {
            int width = MIN(BLOCK, size - first);
            float total[4][BLOCK] ALIGNED = {0}, cosine[BLOCK] ALIGNED, sine[BLOCK] ALIGNED;
            for (int64_t n = row * harmonics; n < (row + 1) * harmonics; n++) {
                if (f[first] >= ends[n]) continue;
                float part[4][BLOCK] ALIGNED = {0};
                for (int k = 0; k < width; k++) {
                    double angle = offsets[n] - multiples[n % harmonics] * phase[row * size + first + k];
                    double turns = rint(angle * (1 / (2 * M_PI)));
                    cosine_and_sine(angle - 2 * M_PI * turns, cosine + k, sine + k);
                }
                for (int64_t order = 0; order < orders; order++)
                    for (int p = 0; p < 4; p++) {
                        float term = terms[(n * 4 + p) * orders + order];
                        for (int k = 0; k < (term ? width : 0); k++)
                            part[p][k] += term * functions[order * size + first + k];
                    }
                for (int p = 0; p < 4; p += 2)
                    for (int k = 0; k < width; k++) {
                        float alive = f[first + k] < ends[n];
                        total[p][k] += alive * (part[p][k] * cosine[k] - part[p + 1][k] * sine[k]);
                        total[p + 1][k] += alive * (part[p][k] * sine[k] + part[p + 1][k] * cosine[k]);
                    }
            }
            for (int p = 0; p < 4; p++)
                for (int k = 0; k < width; k++)
                    found[2 * ((p / 2 * count + row) * size + first + k) + p % 2] = total[p][k];
        }
    }
}
