#include "../kernels/vectors.h"

typedef struct {
    const int64_t *axis;
    const double *threshold;
    const int64_t *child;
    const int64_t *fit;
    const double *centre;
    const double *half_width;
} Tree;

// Also rescales `features` to each row's cell.
KERNEL void find_fits(const Tree *tree, int64_t count, int64_t size, double *features,
                      double farthest, int64_t *fits) {
    for (int64_t row = 0; row < count; row++) {
        double *x = features + row * size;
        int64_t cell = 0;
        while (tree->axis[cell] >= 0)
            cell = tree->child[2 * cell + (x[tree->axis[cell]] > tree->threshold[cell])];
        int64_t fit = fits[row] = tree->fit[cell];
        for (int64_t axis = 0; axis < size && fit >= 0; axis++) {
            x[axis] =
                (x[axis] - tree->centre[fit * size + axis]) / tree->half_width[fit * size + axis];
            if (fabs(x[axis]) > farthest) fits[row] = -1;
        }
    }
}

KERNEL void evaluate_fits(int64_t count, int64_t size, const double *features, const int64_t *fits,
                          const int64_t *order, const int64_t *recipe, int64_t terms, int64_t width,
                          const double *coefficients, double *profiles) {
    enum { AT_ONCE = 32 };  // sums that stay in registers
    double values[terms];
    for (int64_t i = 0; i < count; i++) {
        int64_t row = order[i], first = 0;
        if (fits[row] < 0) continue;
        const double *fit = coefficients + fits[row] * terms * width;
        values[0] = 1;
        for (int64_t term = 1; term < terms; term++)
            values[term] = values[recipe[2 * term]] * features[row * size + recipe[2 * term + 1]];
        for (; first + AT_ONCE <= width; first += AT_ONCE) {
            double sums[AT_ONCE] ALIGNED = {0};
            for (int64_t term = 0; term < terms; term++)
                for (int k = 0; k < AT_ONCE; k++)
                    sums[k] += values[term] * fit[term * width + first + k];
            memcpy(profiles + row * width + first, sums, sizeof sums);
        }
        for (; first < width; first++) {
            double sum = 0;
            for (int64_t term = 0; term < terms; term++)
                sum += values[term] * fit[term * width + first];
            profiles[row * width + first] = sum;
        }
    }
}
