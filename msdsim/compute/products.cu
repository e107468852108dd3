// Sum over all pairs of a head and a tail, where each term is a product of entries of small tables.
//
// An entry's index is the head's part plus the tail's, or with BY_XOR their XOR. The first INPUTS tables are complex, and
// also add to the term's weight. The other NOISE tables are real. A thread has one tail and a share of the heads, and
// adds its terms to sums of its own: [block row][weight][real, imaginary, size][tail].
extern "C" __global__ void sum_products(
    const double* head_phases, const unsigned int* head_parts, const Word* crossings, int head_count,
    const double* tail_phases, const unsigned int* tail_parts, int tail_count,
    const unsigned int* starts, const double* input_factors, const int* input_weights, const double* noise_factors,
    double* sums
) {
    const int tail = blockIdx.x * THREADS + threadIdx.x;
    if (tail >= tail_count) return;
    double* own = sums + (long long)blockIdx.y * WEIGHTS * 3 * tail_count + tail;
    for (int head = blockIdx.y; head < head_count; head += gridDim.y) {
        const double head_real = head_phases[2 * head], head_imaginary = head_phases[2 * head + 1];
        double real = head_real * tail_phases[2 * tail] - head_imaginary * tail_phases[2 * tail + 1];
        double imaginary = head_real * tail_phases[2 * tail + 1] + head_imaginary * tail_phases[2 * tail];
        double factor = __popcll(crossings[head] & (Word)tail) & 1 ? -1.0 : 1.0;
        int weight = 0;
        for (int table = 0; table < INPUTS + NOISE; table++) {
            const unsigned int left = head_parts[(long long)head * (INPUTS + NOISE) + table];
            const unsigned int right = tail_parts[(long long)table * tail_count + tail];
            const long long index = starts[table] + (BY_XOR ? left ^ right : left + right);
            if (table < INPUTS) {
                const double turned = real * input_factors[2 * index] - imaginary * input_factors[2 * index + 1];
                imaginary = real * input_factors[2 * index + 1] + imaginary * input_factors[2 * index];
                real = turned;
                weight += input_weights[index];
            } else {
                factor *= noise_factors[index];
            }
        }
        double* place = own + (long long)weight * 3 * tail_count;
        place[0] += real * factor;
        place[tail_count] += imaginary * factor;
        place[2 * tail_count] += (fabs(real) + fabs(imaginary)) * fabs(factor);
    }
}
