#include "match.h"

// Each point's candidates are tried in turn, until one has a mismatch below `enough`.
KERNEL void rank_harmonics(const Harmonics *points, const int64_t *patches, const Harmonics *templates,
                        int64_t count, int64_t ranks, const int32_t *candidates,
                        const double *enough, const float *fits, float *mismatch, int64_t *best,
                        double *least) {
    enum { BATCH = 64, AHEAD = 3 };  // taking a batch rank by rank tells which waveforms come next
    Alignment alignment;
    for (int64_t pair = 0; pair < count * ranks; pair++) mismatch[pair] = 1;
    for (int64_t first = 0; first < count; first += BATCH) {
        int64_t rows[BATCH], open = MIN(BATCH, count - first);
        for (int64_t k = 0; k < open; k++)
            rows[k] = first + k, best[first + k] = -1, least[first + k] = 1;
        for (int64_t rank = 0; rank < ranks && open; rank++) {
            int64_t kept = 0;
            for (int64_t k = 0; k < open; k++) {
                int64_t i = rows[kept] = rows[k];
                kept += (candidates[i * ranks + rank] >= 0) & (least[i] >= enough[i]);
            }
            open = kept;
            for (int64_t k = -AHEAD; k < open; k++) {
                if (k + AHEAD < open) {
                    prefetch_row(templates, candidates[rows[k + AHEAD] * ranks + rank]);
                    if (rank == 0) prefetch_row(points, rows[k + AHEAD]);
                }
                if (k < 0) continue;
                int64_t i = rows[k], j = candidates[i * ranks + rank];
                float value = mismatch[i * ranks + rank] = pair_mismatch(
                    points, i, templates, j, fits + patches[i] * 3 * NODES, &alignment);
                best[i] = value < least[i] ? j : best[i];
                least[i] = MIN(value, least[i]);
            }
        }
    }
}
