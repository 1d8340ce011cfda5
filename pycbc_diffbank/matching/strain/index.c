// A strain is a row of `size` real parts, then as many imaginary ones.
#include "../shortlist.h"

enum { NEWTON_STEPS = 6 };

// One minus the match; only roughly if that is plainly above `hopeless`. Leaves in `work`, after
// 2 * size numbers of its own, the cosines and then the sines of the angles that align the first.
INLINE float strain_mismatch(const float *first, const float *second, int64_t size,
                             const float *scaled_f, float *restrict work, float hopeless) {
    float *restrict real = work, *restrict imaginary = work + size;
    float *restrict cosine = work + 2 * size, *restrict sine = work + 3 * size;
    for (int64_t k = 0; k < size; k++) {
        real[k] = first[k] * second[k] + first[size + k] * second[size + k];
        imaginary[k] = first[size + k] * second[k] - first[k] * second[size + k];
    }
    float shift = 0, best = 0, power = 0, c0 = 0, s0 = 0;
    for (int steps = 0; steps < NEWTON_STEPS; steps++) {
        float c1 = c0 = 0, s1 = s0 = 0, c2 = 0, s2 = 0;
#pragma GCC ivdep
        for (int64_t k = 0; k < size; k++) {
            float x = scaled_f[k];
            cosine_and_sine(-shift * x, cosine + k, sine + k);
            float c = real[k] * cosine[k] - imaginary[k] * sine[k];
            float s = real[k] * sine[k] + imaginary[k] * cosine[k];
            c0 += c, s0 += s;
            c1 += c * x, s1 += s * x;
            c2 += c * x * x, s2 += s * x * x;
        }
        float slope = c0 * s1 - s0 * c1, curvature = c0 * c2 + s0 * s2 - c1 * c1 - s1 * s1;
        float step = slope / MAX(MAX(curvature, fabsf(slope)), 0.05f);
        power = c0 * c0 + s0 * s0;
        best = MAX(best, power);
        bool lost =
            power + 2 * slope * step < (1 - hopeless) * (1 - hopeless) && fabsf(step) < 0.5f;
        if (slope * step < 2e-5f || lost) break;
        shift += step;
    }
    float scale = 1 / sqrtf(MAX(power, 1e-12f));
    for (int64_t k = 0; k < size; k++) {
        float c = cosine[k] * scale, s = sine[k] * scale;
        cosine[k] = c * c0 + s * s0, sine[k] = s * c0 - c * s0;
    }
    return MAX(1 - sqrtf(best), 0);
}

KERNEL void align_strains(int64_t count, const float *first, const int64_t *first_rows,
                          const float *second, const int64_t *second_rows, int64_t size,
                          const float *scaled_f, float *work, float *mismatch,
                          float *restrict turned) {
    const float *cosine = work + 2 * size, *sine = work + 3 * size;
    for (int64_t pair = 0; pair < count; pair++, turned += 2 * size) {
        const float *one = first + first_rows[pair] * 2 * size;
        mismatch[pair] =
            strain_mismatch(one, second + second_rows[pair] * 2 * size, size, scaled_f, work, 1);
        for (int64_t k = 0; k < size; k++) {
            turned[k] = one[k] * cosine[k] - one[size + k] * sine[k];
            turned[size + k] = one[k] * sine[k] + one[size + k] * cosine[k];
        }
    }
}

KERNEL void rank_strains(const float *points, const float *templates, int64_t count, int64_t ranks,
                         const int32_t *candidates, const double *enough, float hopeless,
                         int64_t size, const float *scaled_f, float *work, float *mismatch) {
    for (int64_t i = 0; i < count; i++) {
        for (int64_t pair = i * ranks; pair < (i + 1) * ranks && candidates[pair] >= 0; pair++) {
            mismatch[pair] =
                strain_mismatch(points + i * 2 * size, templates + candidates[pair] * 2 * size,
                                size, scaled_f, work, hopeless);
            if (mismatch[pair] < enough[i]) break;
        }
    }
}

// For each row of real parts, whose imaginary ones follow `count` rows later, the columns of the
// largest squared magnitudes above `least`. None is much above 1.
KERNEL void largest_overlaps(int64_t count, int64_t columns, const float *products, float least,
                             int64_t most, int32_t *work, int32_t *found) {
    Integers lanes;
    for (int lane = 0; lane < WIDTH; lane++) lanes[lane] = lane;
    for (int64_t i = 0; i < count; i++) {
        const float *reals = products + i * columns, *imaginaries = reals + count * columns;
        Shortlist list = shortlist(work, most, 2 - least);
        for (int32_t j = 0; j < columns; j += WIDTH) {
            Floats real = {0}, imaginary = {0};
            if (j + WIDTH <= columns) {
                real = FLOATS(reals + j), imaginary = FLOATS(imaginaries + j);
            } else {
                memcpy(&real, reals + j, 4 * (columns - j));
                memcpy(&imaginary, imaginaries + j, 4 * (columns - j));
            }
            offer(&list, 2 - real * real - imaginary * imaginary, lanes + j);
        }
        hand_over(&list, found + i * most);
    }
}
