// See stored.py.
#include "../kernels/vectors.h"

// Hold straight lines between stored points to a waveform at ascending frequencies. `lost` gets what
// the mismatch gains from each line, to second order. `sums` gets the overlap's real and imaginary
// parts, and the squared norm of the lines. They are zero outside the points.
KERNEL void hold_lines(int64_t size, const double *f, const double *amplitude, const double *phase,
                       const double *weights, int64_t lines, const double *points,
                       const double *amplitudes, const double *phases, double *lost, double *sums) {
    int64_t first = 0;
    while (first < size && f[first] < points[0]) first++;
    sums[0] = sums[1] = sums[2] = 0;
    for (int64_t line = 0; line < lines; line++) {
        int64_t last = first;
        double start = points[line], end = points[line + 1], per_hz = 1 / (end - start);
        while (last < size && (f[last] < end || (f[last] == end && line == lines - 1))) last++;
        double rise = (amplitudes[line + 1] - amplitudes[line]) * per_hz;
        double turn = (phases[line + 1] - phases[line]) * per_hz;
        double real = 0, imaginary = 0, norm = 0, own = 0;
        for (int64_t k = first; k < last; k++) {
            double along = f[k] - start, height = amplitudes[line] + rise * along;
            double error = phases[line] + turn * along - phase[k];
            float cosine, sine;
            cosine_and_sine(error - 2 * M_PI * rint(error * (1 / (2 * M_PI))), &cosine, &sine);
            double product = weights[k] * height * amplitude[k];
            real += product * cosine, imaginary += product * sine;
            norm += weights[k] * height * height, own += weights[k] * amplitude[k] * amplitude[k];
        }
        lost[line] = (norm + own) / 2 - real;
        sums[0] += real, sums[1] += imaginary, sums[2] += norm;
        first = last;
    }
}
