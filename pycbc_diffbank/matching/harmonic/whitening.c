#include "whitening.h"

// Finish waveforms that have their phases and spans. Returns the first row that is unusable, or -1.
KERNEL int64_t whiten(int64_t count, int64_t amplitudes, const double *raw_amplitudes,
                      const double *root_weight, const float *log_f, Harmonics *whitened) {
    for (int64_t row = 0; row < count; row++) {
        const double *raw_amplitude = raw_amplitudes + row % amplitudes * NODES;
        double *restrict phase = whitened->phase + row * NODES;
        float *restrict amplitude = whitened->amplitude + row * NODES;
        float start = whitened->span[2 * row], end = whitened->span[2 * row + 1];
        // A waveform need not be defined at a node that lies past its end.
        int defined = whitened->span[2 * row + 1];
        double scale = 0, check = 0, weighted[NODES] ALIGNED;
        for (int k = 0; k < NODES; k++) {
            scale += weighted[k] = fabs(raw_amplitude[k]) * root_weight[k];
            check += fabs(phase[k]);
        }
        if (!(scale + check < INFINITY)) {
            scale = check = 0;
            for (int k = 0; k < NODES; k++) {
                scale += weighted[k] = k < defined || weighted[k] < INFINITY ? weighted[k] : 0;
                check += fabs(phase[k] = k < defined || fabs(phase[k]) < INFINITY ? phase[k] : 0);
            }
        }
        double per_scale = 1 / scale;
        float total = 0, first = 0, second = 0, rooted[NODES] ALIGNED;
        for (int k = 0; k < NODES; k++) {
            float share = CLIP(end - k, 0, 1) - CLIP(start - k, 0, 1);
            float scaled = weighted[k] * per_scale, power = scaled * scaled * share;
            rooted[k] = sqrtf(power);
            total += power;
            first += power * log_f[k];
            second += power * log_f[k] * log_f[k];
        }
        if (!(total > 0 && check < INFINITY && scale < INFINITY)) return row;
        float norm = sqrtf(total), mean = first / total;
        for (int k = 0; k < NODES; k++) amplitude[k] = rooted[k] / norm;
        whitened->shape[2 * row] = mean;
        whitened->shape[2 * row + 1] = logf(MAX(second / total - mean * mean, 1e-6f)) / 2;
    }
    return -1;
}
