// These kernels do on a GPU what list_sums and close_pairs in scan_kernels.py do.
//
// The launcher defines D, BITS (the planes of one part of a symbol) and PLANES, which is twice that.
// Lists are plane-major, so neighbouring threads read neighbouring words.

__device__ long long binomial(int total, int chosen) {
    long long value = 1;
    for (int step = 0; step < chosen; step++) value = value * (total - step) / (step + 1);
    return value;
}

// Thread i makes sum number `first + i`: scalars run fastest, then sets of rows in colexicographic order.
// A row of `multiples` is 64 bytes of z and 64 of x, which are added four at a time.
extern "C" __global__ void list_sums(
    const unsigned int* multiples, int anchor, int low, int size, long long first, int count, Word* planes, Word* masks
) {
    const int index = blockIdx.x * THREADS + threadIdx.x, units = D * D - 1;
    if (index >= count) return;
    long long scalars = first + index, rank = scalars;
    for (int place = 0; place < size; place++) rank /= units;
    Word chosen = 0;
    for (int place = size - 1; place >= 0; place--) {
        int row = place;
        while (binomial(row + 1, place + 1) <= rank) row++;
        rank -= binomial(row, place + 1);
        chosen |= (Word)1 << (low + row);
    }
    masks[index] = anchor < 0 ? chosen : chosen | (Word)1 << anchor;

    for (int part = 0; part < 2; part++) {
        unsigned int sums[16];
#pragma unroll
        for (int four = 0; four < 16; four++) sums[four] = anchor < 0 ? 0 : multiples[anchor * units * 32 + part * 16 + four];
        long long digits = scalars;
        for (Word left = chosen; left; left &= left - 1, digits /= units) {
            const unsigned int* row = multiples + ((__ffsll(left) - 1) * units + digits % units) * 32 + part * 16;
#pragma unroll
            for (int four = 0; four < 16; four++) {
                // A byte that has reached D gets its top bit from the offset, and then loses D.
                const unsigned int sum = sums[four] + row[four];
                sums[four] = sum - ((sum + (128 - D) * 0x01010101u) >> 7 & 0x01010101u) * D;
            }
        }
        for (int bit = 0; bit < BITS; bit++) {
            Word plane = 0;
#pragma unroll
            for (int four = 0; four < 16; four++) {
                // The product brings one bit of each byte side by side.
                plane |= (Word)((sums[four] >> bit & 0x01010101u) * 0x01020408u >> 24 & 15) << 4 * four;
            }
            planes[(long long)(part * BITS + bit) * count + index] = plane;
        }
    }
}

// A thread keeps one tail in registers. A block stages THREADS heads, and every thread meets them all.
extern "C" __global__ void close_pairs(
    const Word* heads, const Word* head_masks, int head_count, const Word* tails, const Word* tail_masks, int tail_count,
    int budget, Word* found, Word* out, Word capacity
) {
    __shared__ Word staged[THREADS * PLANES];
    const int first = blockIdx.y * THREADS;
    const int staged_count = head_count - first < THREADS ? head_count - first : THREADS;
    for (int plane = 0; plane < PLANES && (int)threadIdx.x < staged_count; plane++) {
        staged[threadIdx.x * PLANES + plane] = heads[(long long)plane * head_count + first + threadIdx.x];
    }
    __syncthreads();

    const int tail = blockIdx.x * THREADS + threadIdx.x;
    if (tail >= tail_count) return;
    Word own[PLANES];
#pragma unroll
    for (int plane = 0; plane < PLANES; plane++) own[plane] = tails[(long long)plane * tail_count + tail];
    for (int head = 0; head < staged_count; head++) {
        Word differ = 0;
#pragma unroll
        for (int plane = 0; plane < PLANES; plane++) differ |= staged[head * PLANES + plane] ^ own[plane];
        if (__popcll(differ) <= budget) {
            const Word slot = atomicAdd(found, (Word)1);
            if (slot < capacity) {
                out[2 * slot] = head_masks[first + head] | tail_masks[tail];
                out[2 * slot + 1] = differ;
            }
        }
    }
}
