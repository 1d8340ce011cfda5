// See density.py.
#pragma once
#include "../kernels/vectors.h"

// Take from a change of phase what shifts of time and phase explain. `power` sums to 1, and
// `scaled_f` is the frequency less its mean, over its spread.
INLINE void remove_shifts(double *restrict phase, const double *power, const double *scaled_f) {
    double mean = 0, slope = 0;
    for (int k = 0; k < NODES; k++) {
        mean += power[k] * phase[k];
        slope += power[k] * phase[k] * scaled_f[k];
    }
    for (int k = 0; k < NODES; k++) phase[k] -= mean + slope * scaled_f[k];
}

INLINE void standardise(const double *f, const double *power, double *restrict scaled_f) {
    double mean = 0, spread = 0;
    for (int k = 0; k < NODES; k++) mean += power[k] * f[k];
    for (int k = 0; k < NODES; k++) spread += power[k] * (f[k] - mean) * (f[k] - mean);
    spread = sqrt(MAX(spread, 1e-15 * mean * mean));
    for (int k = 0; k < NODES; k++) scaled_f[k] = (f[k] - mean) / spread;
}

// A vector is a change of phase, then one of the unit amplitude, then `extra` damping terms.
// Its squared length is a mismatch.
INLINE double inner_product(const double *a, const double *b, const double *power, int64_t extra) {
    double waveform = 0, damping = 0;
    for (int k = 0; k < NODES; k++)
        waveform += power[k] * a[k] * b[k] + a[NODES + k] * b[NODES + k];
    for (int64_t k = 0; k < extra; k++) damping += a[2 * NODES + k] * b[2 * NODES + k];
    return waveform / 2 + damping;
}

// Gram-Schmidt in place. Returns the product of the lengths met on the way.
INLINE double orthonormalise(double *vectors, int64_t size, int64_t extra, const double *power,
                             const double *f) {
    double scaled_f[NODES] ALIGNED, volume = 1;
    int64_t width = 2 * NODES + extra;
    standardise(f, power, scaled_f);
    for (int64_t i = 0; i < size; i++) {
        double *restrict vector = vectors + i * width;
        remove_shifts(vector, power, scaled_f);
        for (const double *earlier = vectors; earlier < vector; earlier += width) {
            double overlap = inner_product(vector, earlier, power, extra);
            for (int64_t k = 0; k < width; k++) vector[k] -= overlap * earlier[k];
        }
        double length = sqrt(inner_product(vector, vector, power, extra));
        double scale = length > 0 ? 1 / length : 0;
        for (int64_t k = 0; k < width; k++) vector[k] *= scale;
        volume *= length;
    }
    return volume;
}
