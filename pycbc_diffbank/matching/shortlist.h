// The rows with the smallest values, of which none is negative, out of a stream.
#pragma once
#include "../kernels/vectors.h"

typedef struct {
    float *values;
    int32_t *rows;
    int count;
    int most;
    float limit;  // larger values are of no interest
} Shortlist;

// `work` holds six arrays of this length; see shortlist_memory in space.py.
INLINE int room_for(int most) { return 2 * most + 3 * LANES; }

INLINE Shortlist shortlist(int32_t *work, int most, float limit) {
    return (Shortlist){(float *)work, work + room_for(most), 0, most, limit};
}

// Order the list and cut it to length. Counting the smaller values, unlike sorting, never branches.
INLINE void settle(Shortlist *list) {
    int count = list->count, room = room_for(list->most);
    int32_t *keys = list->rows + room, *ranks = keys + room, *rows = ranks + room;
    float *values = (float *)rows + room;
    int32_t places = (1 << (32 - __builtin_clz(count | 1))) - 1;  // these bits break ties
    Integers lanes;
    for (int lane = 0; lane < WIDTH; lane++) lanes[lane] = lane;
    for (int i = 0; i < count; i += WIDTH) {
        INTEGERS(keys + i) = (INTEGERS(list->values + i) & ~places) | (lanes + i);
        FLOATS(values + i) = FLOATS(list->values + i);
        INTEGERS(rows + i) = INTEGERS(list->rows + i);
    }
    for (int i = 0; i < count; i += WIDTH) {
        Integers rank = {0}, own = INTEGERS(keys + i);
        for (int other = 0; other < count; other++) rank -= own > keys[other];
        INTEGERS(ranks + i) = rank;
    }
    for (int i = 0; i < count; i++) {
        list->values[ranks[i]] = values[i];
        list->rows[ranks[i]] = rows[i];
    }
    if (count >= list->most) {
        list->count = list->most;
        list->limit = list->values[list->most - 1];
    }
}

INLINE void offer(Shortlist *list, Floats values, Integers rows) {
    unsigned wanted = at_most(values, all(list->limit));
    compress(wanted, &values, list->values + list->count);
    compress(wanted, &rows, list->rows + list->count);
    list->count += __builtin_popcount(wanted);
    if (list->count > 2 * list->most + LANES) settle(list);
}

// The best rows in order, padded with -1.
INLINE void hand_over(Shortlist *list, int32_t *found) {
    settle(list);
    for (int rank = 0; rank < list->most; rank++)
        found[rank] = rank < list->count ? list->rows[rank] : -1;
}
