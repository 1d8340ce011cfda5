// The statistics of Harry et al. 2016 (arXiv:1603.02444) and 2018 (arXiv:1709.09181).
// See sky.py for the arrays.
#include "../kernels/vectors.h"

typedef struct {
    float power, shift;
    float real[2], imaginary[2];  // the signal's overlaps with the plane's two strains
} Fit;

// `products` holds the real parts for both strains, then the imaginary ones.
INLINE Fit fit_at(const float *products, const float *delay_f, int64_t size, float shift,
                  bool any_phase) {
    float a = 0, b = 0, c = 0, d = 0;
    for (int64_t k = 0; k < size; k++) {
        float cosine, sine;
        cosine_and_sine(-shift * delay_f[k], &cosine, &sine);
        a += products[k] * cosine - products[2 * size + k] * sine;
        b += products[k] * sine + products[2 * size + k] * cosine;
        c += products[size + k] * cosine - products[3 * size + k] * sine;
        d += products[size + k] * sine + products[3 * size + k] * cosine;
    }
    float first = a * a + b * b, second = c * c + d * d, both = a * c + b * d;
    float eigenvalue = first + second + sqrtf((first - second) * (first - second) + 4 * both * both);
    return (Fit){any_phase ? eigenvalue : 2 * (a * a + c * c), shift, {a, c}, {b, d}};
}

INLINE Fit better(Fit one, Fit other) { return other.power > one.power ? other : one; }

// The best of so many steps to either side, and of the vertex of a parabola through it.
INLINE Fit scanned(const float *products, const float *delay_f, int64_t size, float middle,
                   float step, int steps, bool any_phase) {
    float powers[2 * steps + 1];
    Fit best = {.power = -1};
    int top = 0;
    for (int i = 0; i <= 2 * steps; i++) {
        Fit fit = fit_at(products, delay_f, size, middle + (i - steps) * step, any_phase);
        powers[i] = fit.power;
        if (fit.power > best.power) best = fit, top = i;
    }
    if (top == 0 || top == 2 * steps) return best;
    float bend = MAX(2 * powers[top] - powers[top - 1] - powers[top + 1], 1e-9f);
    float vertex = best.shift + step * (powers[top + 1] - powers[top - 1]) / (2 * bend);
    return better(best, fit_at(products, delay_f, size, vertex, any_phase));
}

// For each pair: the mismatch, and the time shift, mix and phase of the template that give it.
KERNEL void rank_planes(const float *points, const float *planes, int64_t views,
                        const float *shifts, int64_t count, int64_t ranks,
                        const int32_t *candidates, const double *enough, float hopeless,
                        int64_t any_phase, float step, int64_t size, const float *delay_f,
                        float *restrict work, float *found) {
    for (int64_t i = 0; i < count; i++) {
        const float *signal = points + i * 2 * size;
        for (int64_t pair = i * ranks; pair < (i + 1) * ranks && candidates[pair] >= 0; pair++) {
            const float *plane = planes + candidates[pair] * 4 * size;
            for (int64_t half = 0; half <= size; half += size) {
                const float *real = plane + half, *imaginary = real + 2 * size;
                for (int64_t k = 0; k < size; k++) {
                    work[half + k] = signal[k] * real[k] + signal[size + k] * imaginary[k];
                    work[2 * size + half + k] = signal[size + k] * real[k] - signal[k] * imaginary[k];
                }
            }
            Fit best = {.power = -1};
            for (const float *shift = shifts + candidates[pair] * views, *end = shift + views;
                 shift < end; shift++) {
                if (best.power < 0 || fabsf(*shift - best.shift) > 0.3f)
                    best = better(best, fit_at(work, delay_f, size, *shift, true));
            }
            // Any phase bounds the other statistic, whose peaks lie a half cycle apart under it.
            best = scanned(work, delay_f, size, best.shift, 0.4f, 2, true);
            if (1 - sqrtf(best.power) < hopeless) {
                if (!any_phase) best = scanned(work, delay_f, size, best.shift, step, 4, false);
                best = scanned(work, delay_f, size, best.shift, any_phase ? 0.1f : step / 3, 1,
                               any_phase);
            }
            const float *x = best.real, *y = best.imaginary;
            float mix = any_phase ? atan2f(2 * (x[0] * x[1] + y[0] * y[1]),
                                           x[0] * x[0] + y[0] * y[0] - x[1] * x[1] - y[1] * y[1]) / 2
                                  : atan2f(x[1], x[0]);
            float cosine = cosf(mix), sine = sinf(mix), *own = found + 4 * pair;
            own[0] = MAX(1 - sqrtf(best.power), 0), own[1] = best.shift, own[2] = mix;
            own[3] = any_phase ? atan2f(cosine * y[0] + sine * y[1], cosine * x[0] + sine * x[1]) : 0;
            if (own[0] < enough[i]) break;
        }
    }
}
