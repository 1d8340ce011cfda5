// See relaxation.py.
#include "../../matching/frames.h"

typedef struct {
    int64_t size;
    int64_t templates;
    int64_t points;
    int64_t ranks;
    const int64_t *first_block;
    const int32_t *owner;
    float *balls;
    float *terms;
    int32_t *point;
    uint16_t *serving;
    int32_t *of_point;
    int32_t *servers;
    float *limit;
    const bool *counted;
} Links;

typedef struct {
    const bool *movable;
    const double *start;
    const double *to_chart;
    float *steps;
    bool *alive;
    int64_t longest_queue;
    int32_t *queue;
    int32_t *touched;
    int32_t *moves;
    float *saved;
    float overshoot;
    float clearance;
    float move_penalty;
} State;

// A link's first coordinate; the others, then its room, follow every LANES numbers.
INLINE float *ball(const Links *links, int64_t link) {
    return links->balls + link / LANES * LANES * (links->size + 1) + link % LANES;
}
INLINE float *room(const Links *links, int64_t link) {
    return ball(links, link) + links->size * LANES;
}
INLINE float *least(const Links *links, int64_t link) {
    return links->terms + link / LANES * LANES * 2 + link % LANES;
}
INLINE float *allowance(const Links *links, int64_t link) { return least(links, link) + LANES; }

#define EACH_LINK(link, links, point)                                         \
    for (const int32_t *entry = (links)->of_point + (point) * (links)->ranks, \
                       *end = entry + (links)->ranks;                         \
         entry < end && *entry >= 0; entry++)                                 \
        for (int64_t link = *entry; link >= 0; link = -1)

// The squared distance of a link's template from the centre of its ball.
INLINE float offset(const Links *links, const State *state, int64_t link) {
    const float *step = state->steps + links->owner[link / LANES] * links->size;
    float total = 0;
    for (int64_t axis = 0; axis < links->size; axis++) {
        float difference = ball(links, link)[axis * LANES] - step[axis];
        total += difference * difference;
    }
    return total;
}

KERNEL void any_marked(int64_t count, int64_t ranks, const int32_t *candidates, const bool *marked,
                       bool *found) {
    for (int64_t row = 0; row < count; row++) {
        bool any = false;
        for (int64_t pair = row * ranks; pair < (row + 1) * ranks; pair++)
            any |= (candidates[pair] >= 0) & marked[MAX(candidates[pair], 0)];
        found[row] = any;
    }
}

KERNEL void count_links(int64_t pairs, const int32_t *candidates, const float *mismatch,
                        float reach, int64_t *counts) {
    for (int64_t pair = 0; pair < pairs; pair++)
        if (mismatch[pair] < reach) counts[candidates[pair]]++;
}

// Enter the pairs of `count` points, from `first` on. `next` is each template's next free link.
KERNEL void enter_links(Links *links, int64_t first, int64_t count, const int32_t *candidates,
                        const float *mismatch, const float *centres, float reach,
                        const double *allowed, int64_t *next) {
    int64_t size = links->size, ranks = links->ranks;
    for (int64_t row = 0; row < count; row++) {
        int32_t point = first + row, *entry = links->of_point + point * ranks, *end = entry + ranks;
        for (int64_t pair = row * ranks; pair < (row + 1) * ranks; pair++) {
            if (!(mismatch[pair] < reach)) continue;
            int64_t link = *entry++ = next[candidates[pair]]++;
            float at_centre = mismatch[pair], *centre = ball(links, link);
            for (int64_t axis = 0; axis < size; axis++) {
                float x = centre[axis * LANES] = centres[pair * size + axis];
                at_centre -= x * x;
            }
            *least(links, link) = at_centre, *allowance(links, link) = allowed[point];
            links->point[link] = point;
        }
        while (entry < end) *entry++ = -1;
    }
}

// Fill each template's last block with links that never serve.
KERNEL void pad_links(Links *links, const int64_t *next) {
    for (int64_t template = 0; template < links->templates; template++) {
        for (int64_t link = next[template]; link % LANES; link++) {
            for (int64_t axis = 0; axis < links->size; axis++) ball(links, link)[axis * LANES] = 0;
            *least(links, link) = 1, *allowance(links, link) = 0, links->point[link] = 0;
        }
    }
}

INLINE void set_limit(Links *links, const State *state, int64_t point, float limit) {
    int32_t servers = 0;
    EACH_LINK(link, links, point) {
        float left = *room(links, link) = limit - *least(links, link);
        bool serves =
            state->alive[links->owner[link / LANES]] & (offset(links, state, link) <= left);
        uint16_t *serving = links->serving + link / LANES;
        *serving = (*serving & ~(1 << link % LANES)) | serves << link % LANES;
        servers += serves;
    }
    links->servers[point] = servers, links->limit[point] = limit;
}

// Most points have a template within `level`, and are found block by block.
KERNEL void reset_limits(Links *links, const State *state, const double *allowed, float level,
                         float unreached, float *relative, int32_t *nearest) {
    int64_t size = links->size;
    for (int64_t point = 0; point < links->points; point++) {
        links->servers[point] = 0, links->limit[point] = level * allowed[point];
        relative[point] = unreached * allowed[point], nearest[point] = -1;
    }
    for (int64_t block = 0; block < links->first_block[links->templates]; block++) {
        int64_t template = links->owner[block], first = block * LANES;
        float mismatch[LANES] ALIGNED;
        unsigned serving = 0;
        for (int lane = 0; lane < LANES; lane += WIDTH) {
            Floats offsets =
                squared_distances(state->steps + template * size, ball(links, first) + lane, size);
            Floats at_centre = FLOATS(least(links, first) + lane);
            Floats left = level * FLOATS(allowance(links, first) + lane) - at_centre;
            FLOATS(room(links, first) + lane) = left;
            FLOATS(mismatch + lane) = offsets + at_centre;
            serving |= at_most(offsets, left) << lane;
        }
        links->serving[block] = serving = state->alive[template] ? serving : 0;
        EACH_BIT(lane, serving) {
            int32_t point = links->point[first + lane], nearer = -(mismatch[lane] < relative[point]);
            links->servers[point]++;
            nearest[point] ^= (nearest[point] ^ (first + lane)) & nearer;
            relative[point] = MIN(mismatch[lane], relative[point]);
        }
    }
    for (int64_t point = 0; point < links->points; point++) {
        if (!links->counted[point]) {
            relative[point] = 0;
        } else if (!links->servers[point]) {
            EACH_LINK(link, links, point) {
                float mismatch = offset(links, state, link) + *least(links, link);
                if (state->alive[links->owner[link / LANES]] && mismatch < relative[point])
                    relative[point] = mismatch, nearest[point] = link;
            }
            set_limit(links, state, point, relative[point] + 1e-4f * allowed[point]);
        }
        relative[point] /= allowed[point];
    }
}

// The share of each template's points that no other serves.
KERNEL void needs(const Links *links, int64_t count, double *need) {
    for (int64_t template = 0; template < count; template++) {
        int64_t served = 0, alone = 0;
        for (int64_t block = links->first_block[template]; block < links->first_block[template + 1];
             block++) {
            served += __builtin_popcount(links->serving[block]);
            EACH_BIT(lane, links->serving[block])
                alone += links->servers[links->point[block * LANES + lane]] == 1;
        }
        need[template] = (double)alone / MAX(served, 1);
    }
}

// Update whom a template serves, and queue from `tail` on the points that are left with none.
static int64_t recount(Links *links, State *state, int64_t template, int64_t tail) {
    int64_t size = links->size;
    unsigned alive = state->alive[template] ? ~0u : 0;
    for (int64_t block = links->first_block[template]; block < links->first_block[template + 1];
         block++) {
        const float *balls = ball(links, block * LANES);
        unsigned serving = 0;
        for (int lane = 0; lane < LANES; lane += WIDTH)
            serving |=
                at_most(squared_distances(state->steps + template * size, balls + lane, size),
                        FLOATS(balls + size * LANES + lane))
                << lane;
        serving &= alive;
        EACH_BIT(lane, serving ^ links->serving[block]) {
            int32_t point = links->point[block * LANES + lane];
            links->servers[point] += 2 * (int32_t)(serving >> lane & 1) - 1;
            state->queue[MIN(tail, state->longest_queue - 1)] = point;
            tail += links->servers[point] == 0;
        }
        links->serving[block] = serving;
    }
    return tail;
}

INLINE void keep_inside(const Links *links, State *state, int64_t template) {
    int64_t size = links->size;
    keep_in_box(state->start + template * size, state->to_chart + template * size * size,
                state->steps + template * size, size);
}

// Serve the queued points by at most `patience` moves, or undo them all.
static bool attempt(Links *links, State *state, int64_t tail, int64_t patience) {
    int64_t size = links->size, head = 0, touched = 0;
    while (head < tail && tail < state->longest_queue) {
        int64_t point = state->queue[head], best = -1;
        if (links->servers[point] > 0) {
            head++;
            continue;
        }
        if (patience-- == 0) break;
        float lowest = INFINITY, share = 0;
        EACH_LINK(link, links, point) {
            int64_t template = links->owner[link / LANES];
            if (!state->alive[template] || !state->movable[template] || *room(links, link) <= 0)
                continue;
            float distance = sqrtf(offset(links, state, link)),
                  gap = distance - sqrtf(*room(links, link));
            // One that has moved often is probably pulled both ways; try another.
            float cost = gap + state->move_penalty * state->moves[template];
            if (cost < lowest)
                best = link, lowest = cost,
                share = (state->overshoot * gap + state->clearance) / distance;
        }
        if (best < 0) break;
        int64_t template = links->owner[best / LANES];
        float *step = state->steps + template * size;
        if (state->moves[template]++ == 0) {
            state->touched[touched++] = template;
            memcpy(state->saved + template * size, step, size * sizeof *step);
        }
        for (int64_t axis = 0; axis < size; axis++)
            step[axis] += MIN(share, 1) * (ball(links, best)[axis * LANES] - step[axis]);
        keep_inside(links, state, template);
        tail = recount(links, state, template, tail);
    }
    for (int64_t place = 0; place < touched; place++) {
        int64_t template = state->touched[place];
        state->moves[template] = 0;
        if (head == tail) continue;
        memcpy(state->steps + template * size, state->saved + template * size,
               size * sizeof(float));
        recount(links, state, template, 0);
    }
    return head == tail;
}

// Try to lower each point's limit. A failure costs its owner, a template, one of its chances.
KERNEL void tighten_each(Links *links, State *state, int64_t count, const int64_t *points,
                         const int32_t *owners, const double *limits, int64_t patience,
                         int64_t *chances) {
    for (int64_t i = 0; i < count; i++) {
        if (chances[owners[i]] == 0) continue;
        float former = links->limit[points[i]];
        set_limit(links, state, points[i], limits[i]);
        state->queue[0] = points[i];
        if (attempt(links, state, 1, patience)) continue;
        chances[owners[i]]--;
        set_limit(links, state, points[i], former);
    }
}

KERNEL void remove_each(Links *links, State *state, int64_t count, const int64_t *templates,
                        int64_t patience) {
    for (int64_t i = 0; i < count; i++) {
        state->alive[templates[i]] = false;
        if (attempt(links, state, recount(links, state, templates[i], 0), patience)) continue;
        state->alive[templates[i]] = true;
        recount(links, state, templates[i], 0);
    }
}

// Make each move, or the largest of its halves that uncovers no point.
KERNEL void approach(Links *links, State *state, int64_t count, const int64_t *templates,
                     const double *moves) {
    int64_t size = links->size;
    for (int64_t i = 0; i < count; i++) {
        float *step = state->steps + templates[i] * size,
              *saved = state->saved + templates[i] * size;
        memcpy(saved, step, size * sizeof *step);
        for (int parts = 1; parts <= 8; parts *= 2) {
            for (int64_t axis = 0; axis < size; axis++)
                step[axis] += moves[i * size + axis] / parts;
            keep_inside(links, state, templates[i]);
            if (recount(links, state, templates[i], 0) == 0) break;
            memcpy(step, saved, size * sizeof *step);
            recount(links, state, templates[i], 0);
        }
    }
}
