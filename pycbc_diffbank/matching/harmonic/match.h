// The match of two waveforms, maximised over phase and, by Newton's method, over time.
#pragma once
#include "whitening.h"

// Beyond this phase variance a pair is distant, and so few nodes could alias into a high match.
#define DISTANT_VARIANCE 3.0f
#define FASTEST_TURN 5.0f  // radians across two nodes
enum { NEWTON_STEPS = 5 };

// How the last pair was aligned: the phase difference (first minus second) has these cosines and
// sines, once they are turned back by the unit complex number `turn`.
typedef struct {
    float weight[NODES] ALIGNED;
    float cosine[NODES] ALIGNED;
    float sine[NODES] ALIGNED;
    float turn[2];
} Alignment;

// In a cell that one waveform fills only in part, just the part that both fill counts. Each
// amplitude there is scaled by the root of its own part.
INLINE void trim_to_shared_span(const double *first, const double *second, float *weight) {
    double start = MAX(first[0], second[0]), end = MIN(first[1], second[1]);
    int low = start, high = end;
    float starting = 1, ending = 1;
    if (start == low && end == high) return;
    if (start != low) starting = (low + 1 - start) / MIN(low + 1 - MIN(first[0], second[0]), 1);
    if (end != high) ending = (end - high) / MIN(MAX(first[1], second[1]) - high, 1);
    starting = sqrtf(starting), ending = sqrtf(ending);
    for (int k = 0; k < NODES; k++)
        weight[k] *= (k == low ? starting : 1) * (k == high ? ending : 1);
}

// One minus the match, or 1 for a distant pair. `fit` is a patch's entry in `Embedding.fits`.
INLINE float pair_mismatch(const Harmonics *first, int64_t i, const Harmonics *second, int64_t j,
                           const float *restrict fit, Alignment *restrict found) {
    const float *x = fit, *typical = fit + NODES, *scaled_f = fit + 2 * NODES;
    const double *one = first->phase + i * NODES, *other = second->phase + j * NODES;
    const float *a = first->amplitude + i * NODES, *b = second->amplitude + j * NODES;
    float padded[LANES + NODES + LANES] ALIGNED, *difference = padded + LANES;
    float mean = 0, shift = 0, variance = 0;
    for (int k = 0; k < NODES; k++) {
        difference[k] = one[k] - other[k];
        mean += typical[k] * difference[k];
        shift += scaled_f[k] * difference[k];
    }
    for (int k = 0; k < NODES; k++) {
        difference[k] -= mean + shift * x[k];
        variance += typical[k] * difference[k] * difference[k];
    }
    if (variance > DISTANT_VARIANCE) return 1;
    difference[-1] = 2 * difference[0] - difference[1];
    difference[NODES] = 2 * difference[NODES - 1] - difference[NODES - 2];
    for (int k = 0; k < NODES; k++)
        cosine_and_sine(difference[k], found->cosine + k, found->sine + k);
    for (int k = 0; k < NODES; k++) {
        // Where the phase difference turns too fast for the nodes, it averages to nothing.
        float turn = (difference[k + 1] - difference[k - 1]) / FASTEST_TURN;
        turn *= turn;
        found->weight[k] = a[k] * b[k] / (1 + turn * turn * turn);
    }
    trim_to_shared_span(first->span + 2 * i, second->span + 2 * j, found->weight);
    float best = 0;
    shift = 0;
    for (int steps = 1;; steps++) {
        float c0 = 0, s0 = 0, c1 = 0, s1 = 0, c2 = 0, s2 = 0;
        for (int k = 0; k < NODES; k++) {
            float c = found->cosine[k] * found->weight[k], s = found->sine[k] * found->weight[k];
            c0 += c, s0 += s;
            c1 += c * x[k], s1 += s * x[k];
            c2 += c * (x[k] * x[k]), s2 += s * (x[k] * x[k]);
        }
        float power = c0 * c0 + s0 * s0, slope = c0 * s1 - s0 * c1;
        float step = slope / MAX(c0 * c2 + s0 * s2 - c1 * c1 - s1 * s1, 0.2f);
        bool close = fabsf(step) < 0.05f;
        best = MAX(best, close ? power + slope * step : power);
        if (close || steps == NEWTON_STEPS) {
            float size = sqrtf(MAX(power, 1e-12f));
            found->turn[0] = c0 / size, found->turn[1] = s0 / size;
            return MAX(1 - sqrtf(best), 0);
        }
        shift += CLIP(step, -0.5f, 0.5f);
        for (int k = 0; k < NODES; k++)
            cosine_and_sine(difference[k] - shift * x[k], found->cosine + k, found->sine + k);
    }
}
