// GPU twins of count_pairs (span_kernels.py) and close_pairs (enumerators/scan_kernels.py).
//
// Lists of words are plane-major, so neighbouring threads read neighbouring words. A thread keeps
// one tail in registers. A block stages HEADS heads in shared memory, and every thread meets them
// all. The launcher defines PLANES, HEADS, THREADS, and for count_pairs the constants below.

typedef unsigned long long Word;

__device__ __forceinline__ int stage_heads(Word* staged, const Word* heads, int head_count, int stride) {
    const int first = blockIdx.y * HEADS;
    const int count = head_count - first < HEADS ? head_count - first : HEADS;
    for (int index = threadIdx.x; index < count * PLANES; index += THREADS) {
        staged[index] = heads[(long long)(index % PLANES) * stride + first + index / PLANES];
    }
    return count;
}

#ifdef SHARED_BINS
// SIGN_GROUPS: the leading (x, z) pairs of planes that carry a qubit Pauli's sign.
// PLANE_STRIDES: for each plane, its group's stride in the key if it ends a group, and otherwise 0.
// SHARED_BINS: the histogram's size if it fits shared memory, and otherwise 0.
extern "C" __global__ void count_pairs(
    const Word* heads, const int* head_phases, int head_count,
    const Word* tails, const int* tail_phases, int tail_count,
    long long key_offset, Word* counts
) {
    __shared__ Word staged[HEADS * PLANES];
    // A block counts at most HEADS * THREADS terms, so 32 bits suffice here.
    __shared__ unsigned int block_counts[SHARED_BINS + 1];
    const int strides[PLANES] = {PLANE_STRIDES};
    const int staged_count = stage_heads(staged, heads, head_count, head_count);
    for (int bin = threadIdx.x; bin < SHARED_BINS; bin += THREADS) block_counts[bin] = 0;
    __syncthreads();

    const int tail = blockIdx.x * THREADS + threadIdx.x;
    if (tail < tail_count) {
        Word own[PLANES];
#pragma unroll
        for (int plane = 0; plane < PLANES; plane++) own[plane] = tails[(long long)plane * tail_count + tail];
        const int own_phase = tail_phases[tail];
        for (int head = 0; head < staged_count; head++) {
            const Word* other = staged + head * PLANES;
            int phase = own_phase + head_phases[blockIdx.y * HEADS + head];
#pragma unroll
            for (int x = 0; x < 2 * SIGN_GROUPS; x += 2) {
                phase += 2 * __popcll(other[x + 1] & own[x]);
                phase -= __popcll((other[x] ^ own[x]) & (other[x + 1] ^ own[x + 1]));
            }
            long long key = key_offset + (SIGN_GROUPS ? (phase & 2) >> 1 : phase);
            Word differ = 0;
#pragma unroll
            for (int plane = 0; plane < PLANES; plane++) {
                differ |= other[plane] ^ own[plane];
                if (strides[plane]) {
                    key += (long long)__popcll(differ) * strides[plane];
                    differ = 0;
                }
            }
            if (SHARED_BINS) atomicAdd(block_counts + key, 1u);
            else atomicAdd(counts + key, (Word)1);
        }
    }
    __syncthreads();
    for (int bin = threadIdx.x; bin < SHARED_BINS; bin += THREADS) {
        if (block_counts[bin]) atomicAdd(counts + bin, (Word)block_counts[bin]);
    }
}
#else
extern "C" __global__ void close_pairs(
    const Word* heads, const Word* head_masks, int head_count, int head_stride,
    const Word* tails, const Word* tail_masks, int tail_count, int tail_stride,
    int budget, Word* found, Word* out, Word capacity
) {
    __shared__ Word staged[HEADS * PLANES];
    const int staged_count = stage_heads(staged, heads, head_count, head_stride);
    __syncthreads();

    const int tail = blockIdx.x * THREADS + threadIdx.x;
    if (tail >= tail_count) return;
    Word own[PLANES];
#pragma unroll
    for (int plane = 0; plane < PLANES; plane++) own[plane] = tails[(long long)plane * tail_stride + tail];
    for (int head = 0; head < staged_count; head++) {
        Word differ = 0;
#pragma unroll
        for (int plane = 0; plane < PLANES; plane++) differ |= staged[head * PLANES + plane] ^ own[plane];
        if (__popcll(differ) <= budget) {
            const Word slot = atomicAdd(found, (Word)1);
            if (slot < capacity) {
                out[2 * slot] = head_masks[blockIdx.y * HEADS + head] | tail_masks[tail];
                out[2 * slot + 1] = differ;
            }
        }
    }
}
#endif
