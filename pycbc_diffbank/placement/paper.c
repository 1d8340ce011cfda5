#include "../kernels/vectors.h"

// Accept each proposal unless an earlier one that was accepted covers it.
KERNEL void accept_in_order(int64_t count, int64_t ranks, const int64_t *covering, bool *accepted) {
    for (int64_t proposal = 0; proposal < count; proposal++) {
        accepted[proposal] = true;
        for (int64_t rank = 0; rank < ranks; rank++) {
            int64_t other = covering[proposal * ranks + rank];
            if (other < proposal && accepted[other]) accepted[proposal] = false;
        }
    }
}
