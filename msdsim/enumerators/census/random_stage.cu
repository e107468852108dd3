// These kernels sample light words from random information sets for the census, and find their canonical forms.
//
// The launcher defines P and LENGTH (P + 1), RANK, ORDER (of the field), BITS (of its elements), TOP (the heaviest
// weight), SUMS (of each half, for one information set), and ALLOWED (how many scales the group has).

__device__ int random_below(Word* state, int bound) {
    *state = *state * 6364136223846793005ull + 1442695040888963407ull;
    return (int)((*state >> 32) * bound >> 32);
}

__device__ Word mixed(Word value) {
    value = (value ^ value >> 31) * 0xBF58476D1CE4E5B9ull;
    value = (value ^ value >> 29) * 0x94D049BB133111EBull;
    return value ^ value >> 32;
}

// Add `size` distinct rows from `low` up to `high`, with random scalars. Fill in the sum's planes, and return the rows' mask.
__device__ Word random_sum(
    Word* state, const unsigned char* rows, const unsigned char* redundant, const unsigned char* plus,
    const unsigned char* times, int low, int high, int size, Word* planes
) {
    Word mask = 0;
    while (__popcll(mask) < size) mask |= (Word)1 << (low + random_below(state, high - low));
    const Word scalars = mixed(*state);
#pragma unroll
    for (int bit = 0; bit < BITS; bit++) planes[bit] = 0;
    for (int position = 0; position < LENGTH - RANK; position++) {
        int symbol = 0;
        Word digits = scalars;
        for (Word left = mask; left; left &= left - 1, digits /= ORDER - 1) {
            const int entry = rows[(__ffsll(left) - 1) * LENGTH + redundant[position]];
            symbol = plus[symbol * ORDER + times[(1 + digits % (ORDER - 1)) * ORDER + entry]];
        }
#pragma unroll
        for (int bit = 0; bit < BITS; bit++) planes[bit] |= (Word)(symbol >> bit & 1) << position;
    }
    return mask;
}

__device__ void add_points(Word mask, const unsigned char* points, Word* low, Word* high) {
    for (; mask; mask &= mask - 1) {
        const int point = points[__ffsll(mask) - 1];
        if (point < 64) *low |= (Word)1 << point;
        else *high |= (Word)1 << (point - 64);
    }
}

// Each block makes the code systematic on a random information set. It then meets sums of a few rows from the first
// half with sums from the second, and writes the supports of the light differences. Those past `capacity` are lost.
extern "C" __global__ void sample_supports(
    const unsigned char* code, const unsigned char* plus, const unsigned char* times, const unsigned char* minus_inverse,
    Word seed, Word* found, Word* out, Word capacity
) {
    __shared__ unsigned char rows[RANK * LENGTH], order[LENGTH], pivots[RANK], redundant[LENGTH], factors[RANK];
    __shared__ Word staged[SUMS * BITS], staged_masks[SUMS];
    const int thread = threadIdx.x;
    Word common = mixed(seed + blockIdx.x), own = mixed(common + thread + 1);
    // A support whose words span m dimensions shows up only in sums of at least m rows.
    const int most = RANK < TOP ? (RANK < 12 ? RANK : 12) : (TOP < 12 ? TOP : 12);
    const int symbols = random_below(&common, 8) ? (most < 4 ? most : 4) : 1 + random_below(&common, most);

    for (int entry = thread; entry < RANK * LENGTH; entry += THREADS) rows[entry] = code[entry];
    for (int count = 0; thread == 0 && count < LENGTH; count++) {
        const int place = random_below(&own, count + 1);
        order[count] = place < count ? order[place] : 0;
        order[place] = count;
    }
    __syncthreads();

    int rank = 0;
    for (int step = 0; step < LENGTH; step++) {
        const int column = order[step];
        int pivot = rank;
        while (pivot < RANK && !rows[pivot * LENGTH + column]) pivot++;
        if (pivot == RANK) {
            if (thread == 0) redundant[step - rank] = column;
            continue;
        }
        if (thread == 0) pivots[rank] = column;
        if (thread < RANK) {
            factors[thread] = times[rows[thread * LENGTH + column] * ORDER + minus_inverse[rows[pivot * LENGTH + column]]];
        }
        __syncthreads();
        if (thread < LENGTH) {  // Each thread clears its own column, and then swaps the pivot's row into place.
            const int entry = rows[pivot * LENGTH + thread];
            for (int row = 0; row < RANK; row++) {
                rows[row * LENGTH + thread] = plus[rows[row * LENGTH + thread] * ORDER + times[factors[row] * ORDER + entry]];
            }
            rows[pivot * LENGTH + thread] = rows[rank * LENGTH + thread];
            rows[rank * LENGTH + thread] = entry;
        }
        rank++;
        __syncthreads();
    }
    __syncthreads();

    const int half = (RANK + 1) / 2;
    for (int sum = thread; sum < SUMS; sum += THREADS) {
        staged_masks[sum] = random_sum(&own, rows, redundant, plus, times, half, RANK, symbols / 2, staged + sum * BITS);
    }
    __syncthreads();
    const int distinct_tails = symbols > 1 ? SUMS : 1;
    for (int sum = thread; sum < SUMS; sum += THREADS) {
        Word head[BITS];
        const Word mask = random_sum(&own, rows, redundant, plus, times, 0, half, (symbols + 1) / 2, head);
        for (int tail = 0; tail < distinct_tails; tail++) {
            Word differ = 0;
#pragma unroll
            for (int bit = 0; bit < BITS; bit++) differ |= head[bit] ^ staged[tail * BITS + bit];
            if (__popcll(differ) + symbols > TOP) continue;
            const Word slot = atomicAdd(found, (Word)1);
            if (slot >= capacity) continue;
            Word low = 0, high = 0;
            add_points(mask | staged_masks[tail], pivots, &low, &high);
            add_points(differ, redundant, &low, &high);
            out[2 * slot] = low;
            out[2 * slot + 1] = high;
        }
    }
}

__device__ int first_point(Word low, Word high) { return low ? __ffsll(low) - 1 : 63 + __ffsll(high); }

#define FOR_EACH_POINT(point, low_, high_)                                                              \
    for (Word point##_low = low_, point##_high = high_, point;                                          \
         (point##_low | point##_high) && (point = first_point(point##_low, point##_high), true);        \
         point##_low ? point##_low &= point##_low - 1 : point##_high &= point##_high - 1)

// Find canonical forms as canonical.py explains. A form that `seen` holds is dropped. The others are
// written out, and go into `seen` if there is room. Two threads that race can only write one form twice.
extern "C" __global__ void new_forms(
    const Word* supports, int count, const unsigned char* moved, const unsigned char* keys, const unsigned char* scales,
    const unsigned char* allowed, const unsigned char* inverses, Word* seen, Word slots, Word* found, Word* out
) {
    const int index = blockIdx.x * THREADS + threadIdx.x;
    if (index >= count) return;
    const Word low = supports[2 * index], high = supports[2 * index + 1];
    const int inverse_count = inverses[__popcll(low) + __popcll(high) - 1], no_key = 255;
    int best_key = no_key + 1;
    Word best_low = 0, best_high = 0;
    FOR_EACH_POINT(sent, low, high) {
        const unsigned char* images = moved + sent * 128;
        int sum1 = 0, sum2 = 0, sum3 = 0;
        FOR_EACH_POINT(point, low, high) {
            const int image = images[point];
            sum1 += image;
            sum2 += image * image;
            sum3 += image * image * image;
        }
        const int mean = inverse_count * sum1 % P;
        const int moment2 = (sum2 + (P - mean) * sum1) % P;
        const int moment3 = (sum3 + (P - mean) * (sum2 % P + 2 * moment2)) % P;
        const int key = keys[moment2 * 256 + moment3];
        if (key > best_key) continue;
        if (key < best_key) best_key = key, best_low = best_high = ~(Word)0;
        for (int trial = 0; trial < (key == no_key ? ALLOWED : 1); trial++) {
            const int scale = key == no_key ? allowed[trial] : scales[moment2 * 256 + moment3];
            Word image_low = 0, image_high = 0;
            FOR_EACH_POINT(point, low, high) {
                const int image = point == sent ? P : scale * (images[point] + P - mean) % P;
                if (image < 64) image_low |= (Word)1 << image;
                else image_high |= (Word)1 << (image - 64);
            }
            if (image_high < best_high || (image_high == best_high && image_low < best_low)) {
                best_low = image_low;
                best_high = image_high;
            }
        }
    }

    // A slot is claimed by its low word. Every form holds the point P, so a high word that is not yet written matches none.
    Word slot = mixed(best_low ^ mixed(best_high)) % slots;
    for (int probe = 0; best_low && probe < 64; probe++, slot = slot + 1 < slots ? slot + 1 : 0) {
        const Word owner = atomicCAS(seen + 2 * slot, (Word)0, best_low);
        if (owner == 0) {
            seen[2 * slot + 1] = best_high;
            break;
        }
        if (owner == best_low && seen[2 * slot + 1] == best_high) return;
    }
    const Word place = atomicAdd(found, (Word)1);
    out[2 * place] = best_low;
    out[2 * place + 1] = best_high;
}
