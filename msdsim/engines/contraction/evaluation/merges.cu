// These kernels do on a GPU what relist and transform in kernels.py do.
// The launcher defines D, REAL (float or double) and IS_COMPLEX.

#if IS_COMPLEX
struct alignas(2 * sizeof(REAL)) Number { REAL real, imaginary; };
__device__ Number operator+(Number a, Number b) { return {a.real + b.real, a.imaginary + b.imaginary}; }
__device__ Number operator*(Number a, Number b) {
    return {a.real * b.real - a.imaginary * b.imaginary, a.real * b.imaginary + a.imaginary * b.real};
}
#else
typedef REAL Number;
#endif

// Return the address of the sum of two codes: see addresses.py. `decoder` has DECODED entries for each field.
__device__ long long address(long long first, long long second, const long long* decoder) {
#if D == 2
    return first ^ second;
#else
    const Word total = first + second;
    long long sum = 0;
    for (int field = 0; field < 4; field++) sum += decoder[field * DECODED + (total >> 16 * field & 0xFFFF)];
    return sum;
#endif
}

// A block copies one tile, which reads runs of neighbours and writes runs of neighbours.
extern "C" __global__ void relist(
    const Number* table, const long long* source_tiles, const long long* source_inner, const long long* place_tiles,
    const long long* place_inner, int inner_count, const long long* decoder, Number* out
) {
    const long long source = source_tiles[blockIdx.x], place = place_tiles[blockIdx.x];
    for (int entry = threadIdx.x; entry < inner_count; entry += THREADS) {
        out[address(place, place_inner[entry], decoder)] = table[address(source, source_inner[entry], decoder)];
    }
}

// Apply the Fourier transform to one digit, in place. A thread takes D entries, each `stride` from the last.
extern "C" __global__ void transform(Number* table, long long stride, long long count, const Number* roots) {
    const long long index = (long long)blockIdx.x * THREADS + threadIdx.x;
    if (index >= count) return;
    Number* first = table + index / stride * stride * D + index % stride;
    Number gathered[D];
#pragma unroll
    for (int level = 0; level < D; level++) gathered[level] = first[level * stride];
    for (int frequency = 0; frequency < D; frequency++) {
        Number total = gathered[0];
#pragma unroll
        for (int level = 1; level < D; level++) total = total + roots[level * frequency % D] * gathered[level];
        first[frequency * stride] = total;
    }
}
