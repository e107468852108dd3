// A bare loop with the bit operations of count_pairs, on made-up words. It prints the sum of all keys, and its time.
//
// The compiler is given WORDS, PLANES, GROUPS, ENDS, SITES, STRIDES, PHASES, SIGNED and BINS as constants.
// With COUNT it keeps the histogram, as the engine must. Without, it only adds the keys up.
#include <stdint.h>
#include <stdio.h>
#include <time.h>

static const int ends[] = {ENDS}, sites[] = {SITES}, strides[] = {STRIDES};
static uint64_t words[2][PLANES][WORDS], phases[WORDS];
static uint32_t counts[BINS], keys[WORDS];

static inline uint64_t key_of(int head, int tail) {
    uint64_t key = phases[head] + phases[tail];
    if (SIGNED) {
        uint64_t x = words[0][0][head] ^ words[1][0][tail], z = words[0][1][head] ^ words[1][1][tail];
        key += 2 * __builtin_popcountll(words[0][1][head] & words[1][0][tail]) - __builtin_popcountll(x & z);
        key = key >> 1 & 1;
    }
#pragma GCC unroll 16
    for (int group = 0; group < GROUPS; group++) {
        uint64_t differ = 0;
#pragma GCC unroll 16
        for (int plane = group ? ends[group - 1] : 0; plane < ends[group]; plane++)
            differ |= words[0][plane][head] ^ words[1][plane][tail];
        key += (uint64_t)__builtin_popcountll(differ) * strides[group];
    }
    return key;
}

int main(void) {
    for (uint64_t index = 0; index < 2 * WORDS * PLANES; index++) {
        int plane = index % PLANES, group = 0;
        while (plane >= ends[group]) group++;
        uint64_t mixed = (index + 1) * 0x9E3779B97F4A7C15;
        mixed = (mixed ^ mixed >> 31) * 0xBF58476D1CE4E5B9;
        words[index / PLANES / WORDS][plane][index / PLANES % WORDS] = (mixed ^ mixed >> 29) & ~0ull >> (64 - sites[group]);
    }
    for (int word = 0; word < WORDS; word++) phases[word] = word % PHASES;

    uint64_t total = 0;
    clock_t started = clock();
    for (int first = 0; first < WORDS; first += 256) {  // A block of tails stays in the first-level cache.
        for (int head = 0; head < WORDS; head++) {
#ifdef COUNT
            for (int tail = 0; tail < 256; tail++) keys[tail] = key_of(head, first + tail);
            for (int tail = 0; tail < 256; tail++) counts[keys[tail]]++;
#else
            for (int tail = 0; tail < 256; tail++) total += key_of(head, first + tail);
#endif
        }
    }
    for (uint64_t key = 0; key < BINS; key++) total += key * counts[key];
    printf("%llu %.6f\n", (unsigned long long)total, (double)(clock() - started) / CLOCKS_PER_SEC);
}
