// These kernels count the histogram of span.py on a GPU. Words are bit planes, as in span_kernels.py.
//
// Lists of words are plane-major, so neighbouring threads read neighbouring words. The launcher defines:
//   D, BITS        the dimension, and the planes that one vector of 64 sites takes
//   PLANES         the planes of a word
//   SIGN_GROUPS    the leading (x, z) pairs of planes that carry a qubit Pauli's sign
//   PLANE_STRIDES  for each plane, its group's stride in the key if it ends a group, and otherwise 0
//   PLANE_SITES    for each plane, a mask of the halves of the word that its group uses
//   HEADS, TAILS   how many heads a block holds at once, and how many tails a thread holds
//   BINS, COPIES   the histogram's size, and how many copies of it spread the crowded bins
//   IS_SHARED      whether a block keeps its copies in shared memory

// Word i is row `start`, if that is not negative, times the rows from `first` on to the digits of `offset + i`.
// Qubit rows come as planes, and others as a byte for each site.
extern "C" __global__ void list_words(
    const Word* row_planes, const unsigned char* row_symbols, const int* row_phases,
    int start, int first, long long offset, int count, int phase_sign, Word* words, int* phases
) {
    const int index = blockIdx.x * THREADS + threadIdx.x;
    if (index >= count) return;
    int phase = start < 0 ? 0 : row_phases[start];
#if D == 2
    Word word[PLANES];
#pragma unroll
    for (int plane = 0; plane < PLANES; plane++) word[plane] = start < 0 ? 0 : row_planes[start * PLANES + plane];
    int row = first;
    for (long long digits = offset + index; digits; digits >>= 1, row++) {
        if (!(digits & 1)) continue;
        const Word* factor = row_planes + row * PLANES;
        phase += row_phases[row];
#pragma unroll
        for (int x = 0; x < 2 * SIGN_GROUPS; x += 2) phase += 2 * __popcll(word[x + 1] & factor[x]);
#pragma unroll
        for (int plane = 0; plane < PLANES; plane++) word[plane] ^= factor[plane];
    }
#pragma unroll
    for (int plane = 0; plane < PLANES; plane++) words[(long long)plane * count + index] = word[plane];
    phases[index] = phase & 3;
#else
    const int row_length = PLANES / BITS * 64;
    int row = first;
    for (long long digits = offset + index; digits; digits /= D, row++) phase += digits % D * row_phases[row];
    phases[index] = (D + phase_sign * (phase % D)) % D;
    for (int vector = 0; vector < PLANES / BITS; vector++) {
        Word planes[BITS] = {};
        for (int site = 0; site < 64; site += 16) {  // Division is slow, so each digit serves 16 sites.
            const unsigned char* columns = row_symbols + vector * 64 + site;
            unsigned int symbols[16];
#pragma unroll
            for (int step = 0; step < 16; step++) symbols[step] = start < 0 ? 0 : columns[start * row_length + step];
            row = first;
            for (Word digits = offset + index; digits; digits /= D, row++) {
                const unsigned int digit = digits % D;
#pragma unroll
                for (int step = 0; step < 16; step++) symbols[step] += digit * columns[row * row_length + step];
            }
#pragma unroll
            for (int step = 0; step < 16; step++) {
#pragma unroll
                for (int bit = 0; bit < BITS; bit++) planes[bit] |= (Word)(symbols[step] % D >> bit & 1) << (site + step);
            }
        }
#pragma unroll
        for (int bit = 0; bit < BITS; bit++) words[(long long)(vector * BITS + bit) * count + index] = planes[bit];
    }
#endif
}

// Return the bin of the product of a head and a tail, whose phases add up to `phase`.
//
// Counting bits is the slowest instruction here, and it takes 32 bits at a time. A plane of at most 32 sites therefore
// skips its upper half. The sign needs its counts only modulo 4, so the two halves are added bit by bit first: their
// XOR counts once and their AND twice, as does each Z of the head that passes an X of the tail.
__device__ __forceinline__ int bin_for(const Word* head, const Word* tail, int phase) {
    const int strides[PLANES] = {PLANE_STRIDES};
    const Word sites[PLANES] = {PLANE_SITES};
    unsigned int twice = 0;
#pragma unroll
    for (int x = 0; x < 2 * SIGN_GROUPS; x += 2) {
        const Word y = (head[x] ^ tail[x]) & (head[x + 1] ^ tail[x + 1]) & sites[x];
        const Word crossings = head[x + 1] & tail[x] & sites[x];
        const unsigned int low = y, high = y >> 32;
        phase -= __popc(low ^ high);
        twice ^= (low & high) ^ (unsigned int)crossings ^ (unsigned int)(crossings >> 32);
    }
    int bin = SIGN_GROUPS ? ((phase >> 1) + __popc(twice)) & 1 : phase;
    Word differ = 0;
#pragma unroll
    for (int plane = 0; plane < PLANES; plane++) {
        differ |= head[plane] ^ tail[plane];
        if (strides[plane]) {
            bin += __popcll(differ & sites[plane]) * strides[plane];
            differ = 0;
        }
    }
    return bin;
}

// Count all products of a head and a tail. A thread keeps TAILS tails in registers. A block takes `heads_per_block`
// heads, and copies HEADS of them at a time to shared memory. It counts fewer than 2^32 terms, so its bins have 32 bits.
extern "C" __global__ void count_pairs(
    const Word* heads, const int* head_phases, int head_count, int heads_per_block,
    const Word* tails, const int* tail_phases, int tail_count, int key_offset, Word* counts
) {
    alignas(16) __shared__ Word staged[HEADS * PLANES];
    __shared__ int staged_phases[HEADS];
    extern __shared__ unsigned int block_counts[];
    const int shared_size = IS_SHARED ? BINS * COPIES : 0;
    for (int bin = threadIdx.x; bin < shared_size; bin += THREADS) block_counts[bin] = 0;

    // A place past the last tail repeats that tail, and adds 0 to its bins. The inner loop then needs no branch.
    Word own[TAILS][PLANES];
    int own_phases[TAILS];
    unsigned int increments[TAILS];
#pragma unroll
    for (int place = 0; place < TAILS; place++) {
        const int wanted = (blockIdx.x * TAILS + place) * THREADS + threadIdx.x;
        const int tail = wanted < tail_count ? wanted : tail_count - 1;
#pragma unroll
        for (int plane = 0; plane < PLANES; plane++) own[place][plane] = tails[(long long)plane * tail_count + tail];
        own_phases[place] = tail_phases[tail];
        increments[place] = wanted < tail_count;
    }
    // Neighbouring threads take neighbouring banks of shared memory, or copies of their own in global memory.
    const int copy = threadIdx.x % COPIES;

    const int begin = blockIdx.y * heads_per_block;
    const int end = head_count - begin < heads_per_block ? head_count : begin + heads_per_block;
    for (int first = begin; first < end; first += HEADS) {
        const int staged_count = end - first < HEADS ? end - first : HEADS;
        for (int index = threadIdx.x; index < staged_count * PLANES; index += THREADS) {
            const int plane = index / staged_count, head = index % staged_count;
            staged[head * PLANES + plane] = heads[(long long)plane * head_count + first + head];
        }
        for (int head = threadIdx.x; head < staged_count; head += THREADS) staged_phases[head] = head_phases[first + head];
        __syncthreads();
        for (int head = 0; increments[0] && head < staged_count; head++) {
            int bins[TAILS];
#pragma unroll
            for (int place = 0; place < TAILS; place++) {
                bins[place] = key_offset + bin_for(staged + head * PLANES, own[place], own_phases[place] + staged_phases[head]);
            }
#pragma unroll
            for (int place = 0; place < TAILS; place++) {
                if (IS_SHARED) atomicAdd(block_counts + bins[place] * COPIES + copy, increments[place]);
                else atomicAdd(counts + (long long)copy * BINS + bins[place], (Word)increments[place]);
            }
        }
        __syncthreads();
    }
    for (int bin = threadIdx.x; bin * COPIES < shared_size; bin += THREADS) {
        Word total = 0;
        for (int other = 0; other < COPIES; other++) total += block_counts[bin * COPIES + (other + bin) % COPIES];
        if (total) atomicAdd(counts + bin, total);
    }
}
