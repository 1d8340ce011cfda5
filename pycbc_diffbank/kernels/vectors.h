// What all kernels share: sixteen numbers at a time, on any processor.
#pragma once
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#define KERNEL __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))
#define ALIGNED __attribute__((aligned(64)))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLIP(x, low, high) MIN(MAX(x, low), high)
#define EACH_BIT(lane, mask) \
    for (unsigned rest = (mask), lane; rest && (lane = __builtin_ctz(rest), 1); rest &= rest - 1)

enum { LANES = 16, NODES = 64, DIMENSIONS = 8 };  // as in arrays.py

// As many of the lanes as one register holds.
#if defined(__AVX512F__)
enum { WIDTH = 16 };
#elif defined(__AVX2__)
enum { WIDTH = 8 };
#else
enum { WIDTH = 4 };
#endif
typedef float Floats __attribute__((vector_size(4 * WIDTH)));
typedef int32_t Integers __attribute__((vector_size(4 * WIDTH)));
// For reading and writing anywhere. GCC for ARM crashes if a function takes such a type.
typedef float StoredFloats __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef int32_t StoredIntegers __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
#define FLOATS(pointer) (*(StoredFloats *)(pointer))
#define INTEGERS(pointer) (*(StoredIntegers *)(pointer))

// A bit for each lane in which a <= b.
INLINE unsigned at_most(Floats a, Floats b) {
#if defined(__AVX512F__)
    return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ);
#elif defined(__AVX2__)
    return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LE_OQ));
#else
    Integers bits = (a <= b) & (Integers){1, 2, 4, 8};
    return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

INLINE void prefetch(const void *start, int64_t bytes) {
    for (int64_t offset = 0; offset < bytes; offset += 64)
        __builtin_prefetch((const char *)start + offset);
}

INLINE Floats all(float value) { return value - (Floats){0}; }

// For each mask of eight lanes, those that it marks, a byte each; see memory.c.
extern uint64_t marked_lanes[256];

// Copy the 4-byte items that `mask` marks to the front of `to`, which has room for WIDTH.
INLINE void compress(unsigned mask, const void *from, void *to) {
#ifdef __AVX512F__
    _mm512_storeu_ps(to, _mm512_maskz_compress_ps(mask, _mm512_loadu_ps(from)));
#elif defined(__AVX2__)
    __m256i lanes = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(marked_lanes[mask]));
    _mm256_storeu_ps(to, _mm256_permutevar8x32_ps(_mm256_loadu_ps(from), lanes));
#else
    EACH_BIT(lane, mask) {
        memcpy(to, (const char *)from + 4 * lane, 4);
        to = (char *)to + 4;
    }
#endif
}

// From a point to WIDTH others, whose coordinates stand in rows of LANES.
INLINE Floats squared_distances(const float *point, const float *others, int64_t size) {
    Floats total = {0};
    for (int64_t axis = 0; axis < size; axis++) {
        Floats difference = FLOATS(others + axis * LANES) - point[axis];
        total += difference * difference;
    }
    return total;
}

// Half-angle polynomials: unlike calls to sin and cos, they vectorise. Their coefficients are
// least-squares fits over a quarter turn, which hold to single precision.
INLINE void cosine_and_sine(float angle, float *cosine, float *sine) {
    float turns = angle * (float)(1 / (2 * M_PI));
#ifdef __AVX2__
    turns -= rintf(turns);
#else
    turns -= (int32_t)(turns + copysignf(0.5f, turns));
#endif
    float half = turns * (float)M_PI, h2 = half * half;
    float s = half * (1 + h2 * (-0.166666567f + h2 * (8.33301033e-3f +
                                                      h2 * (-1.9806202e-4f + h2 * 2.59927819e-6f))));
    float c = 1 + h2 * (-0.499999303f +
                        h2 * (4.16639475e-2f + h2 * (-1.38556588e-3f + h2 * 2.31890533e-5f)));
    *cosine = 1 - 2 * s * s;
    *sine = 2 * s * c;
}
