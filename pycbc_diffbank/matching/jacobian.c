#include "jacobian.h"

KERNEL void spanned_volumes(int64_t count, int64_t size, double *vectors, const double *power,
                            const double *f, double *volume) {
    for (int64_t row = 0; row < count; row++)
        volume[row] =
            orthonormalise(vectors + row * size * 2 * NODES, size, 0, power + row * NODES, f);
}
