/* count-exact as one scalar loop: 16-byte states, the same edge stream, and both the edges and
   the states prefetched. It checks neither for stability nor for overflow. */

#include <stdint.h>

typedef struct {
    int64_t blue;
    int8_t rand, level, group, sampled, bc_level, bc_group, log_red;
    uint8_t black : 1, is_sampling : 1, level_done : 1, is_leader : 1;
} Agent;

typedef struct { uint32_t u, v; } Pair;

enum { AHEAD = 16, RING = 64 };

static inline int bits(int64_t count) { return count <= 1 ? 0 : 64 - __builtin_clzll(count - 1); }
static inline int r(int x) { return x <= 11 ? 0 : x - 13 + bits(x - 7); }
static inline int b(int64_t x) { return 2 * x + 17 + bits(x * x * x * x) - r(x); }

static inline void use_bit(Agent *a) {
    if (a->rand < 0 || !a->is_sampling) return;
    if (a->level_done) a->group += a->rand << a->sampled++;
    else if (a->rand) a->level++;
    else a->level_done = 1;
    if (a->level_done && a->sampled == bits(a->level)) a->is_sampling = 0;
}

static inline void adopt(Agent *a, int level, int group) {
    if (level > a->bc_level) {
        a->log_red = a->is_leader ? r(level) : -1;
        a->blue = 0;
    }
    a->bc_level = level;
    a->bc_group = group;
}

static inline void convert(Agent *a) {
    if (a->log_red) return;
    int64_t worth = (int64_t)1 << b(a->bc_level);
    if (a->blue <= 2 * worth + 3) {
        a->log_red = -1;
        a->blue += worth;
    }
}

static inline void meet(Agent *restrict u, Agent *restrict v) {
    if (u->is_sampling | v->is_sampling) {
        u->rand = u->black && !v->black ? 1 : -1;
        v->rand = v->black && !u->black ? 0 : -1;
        u->black = 1;
        v->black = 0;
        use_bit(u);
        use_bit(v);
        if (u->bc_level != v->bc_level) return;
    } else {
        int ours = u->bc_level << 8 | u->bc_group, theirs = v->bc_level << 8 | v->bc_group;
        int best = ours > theirs ? ours : theirs, level = best >> 8, group = best & 255;
        int drawn = (u->level << 8 | u->group) == best || (v->level << 8 | v->group) == best;
        if (drawn && ++group == 1 << bits(level)) level++, group = 0;
        if (drawn || ours != theirs) {
            adopt(u, level, group);
            adopt(v, level, group);
        }
    }
    int64_t total = u->blue + v->blue;
    v->blue = total >> 1;
    u->blue = total - v->blue;
    if ((u->log_red & v->log_red) >= 0) {
        int high = u->log_red > v->log_red ? u->log_red : v->log_red;
        int low = u->log_red + v->log_red - high;
        if (high >= 1 && low < 0) high = low = high - 1;
        u->log_red = high;
        v->log_red = low;
        convert(u);
        convert(v);
    }
}

#define GAMMA 0x9E3779B97F4A7C15u

static inline uint64_t mix(uint64_t word) {
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9u;
    word = (word ^ word >> 27) * 0x94D049BB133111EBu;
    return word ^ word >> 31;
}

static inline uint32_t choose(uint64_t word, uint64_t range, uint32_t unfair_below) {
    for (;; word += GAMMA) {
        word = mix(word);
        uint64_t scaled = (word >> 32) * range;
        if ((uint32_t)scaled >= unfair_below) return scaled >> 32;
    }
}

void start(Agent *agents, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        agents[i] = (Agent){.rand = -1, .level = 1, .bc_level = 1, .log_red = -1, .is_sampling = 1};
    agents[0].is_leader = 1;
    agents[0].log_red = r(1);
}

void run(Agent *agents, const uint32_t *ends, uint64_t range, uint64_t key, int64_t steps) {
    uint32_t choices[RING] = {0}, unfair_below = ((uint64_t)1 << 32) % range;
    Pair pairs[RING];
    for (uint64_t drawn = 1; drawn <= (uint64_t)steps + 2 * AHEAD; drawn++) {
        uint32_t choice = choices[drawn % RING] = choose(key + drawn * GAMMA, range, unfair_below);
        __builtin_prefetch(ends + choice);

        choice = choices[(drawn - AHEAD) % RING];
        Pair pair = pairs[(drawn - AHEAD) % RING] = (Pair){ends[choice], ends[choice ^ 1]};
        __builtin_prefetch(agents + pair.u);
        __builtin_prefetch(agents + pair.v);

        if (drawn > 2 * AHEAD) {
            pair = pairs[(drawn - 2 * AHEAD) % RING];
            meet(agents + pair.u, agents + pair.v);
        }
    }
}
