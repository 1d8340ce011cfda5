// Functions to double precision that, unlike calls to the C library, vectorise.
#pragma once
#include "../../kernels/vectors.h"

typedef union {
    double number;
    uint64_t bits;
} Double;

// The series of atanh(z) / z in z^2, which is that of atan(z) / z in -z^2.
INLINE double odd_series(double square, int terms) {
    double total = 0;
#pragma GCC unroll 20
    for (int k = terms - 1; k >= 0; k--) total = total * square + 1. / (2 * k + 1);
    return total;
}

INLINE double arc_tangent(double x) {
    double low = MIN(fabs(x), 1), high = MAX(fabs(x), 1);
    double turned = low > (M_SQRT2 - 1) * high ? 1 : 0;
    double z = (low - turned * high) / (high + turned * low);
    double angle = turned * M_PI_4 + z * odd_series(-z * z, 18);
    return x != x ? x : copysign(fabs(x) > 1 ? M_PI_2 - angle : angle, x);
}

INLINE double logarithm(double x) {
    // x = 2^n m, with m between sqrt(1/2) and sqrt(2).
    uint64_t biased = ((Double){x * M_SQRT2}).bits >> 52;
    double m = ((Double){.bits = ((Double){x}).bits - ((biased - 1023) << 52)}).number;
    double z = (m - 1) / (m + 1);
    double value = ((int32_t)biased - 1023) * M_LN2 + 2 * z * odd_series(z * z, 10);
    return x < 0 ? NAN : x < 1e-307 ? -INFINITY : x < 1e308 ? value : x;
}

INLINE double exponential(double x) {
    double held = x > -708 ? MIN(x, 709) : -708;
    int32_t biased = held * M_LOG2E + 1023.5;
    double rest = held - (biased - 1023) * M_LN2, total = 1;
#pragma GCC unroll 13
    for (int k = 13; k > 0; k--) total = 1 + total * rest * (1. / k);
    double value = total * ((Double){.bits = (uint64_t)biased << 52}).number;
    return x < -708 ? 0 : x <= 709 ? value : x + INFINITY;
}
