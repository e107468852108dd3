// Just enough of CUDA to run our kernels on the host. A block's threads are coroutines, and a barrier yields.
// Between two barriers the threads run one by one, in an order that is shuffled each time.
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __shared__ static
#define __ffsll __builtin_ffsll
#define __popc __builtin_popcount
#define __popcll __builtin_popcountll

static struct { int x, y; } threadIdx, blockIdx, gridDim;
static unsigned int dynamic_shared[1 << 16];
static ucontext_t scheduler, threads[1024];
static bool finished[1024];
static void (*thread_body)();
static void** launch_arguments;

static void __syncthreads() { swapcontext(&threads[threadIdx.x], &scheduler); }

template <class Number>
static Number atomicAdd(Number* place, Number amount) { return std::exchange(*place, *place + amount); }

template <class Number>
static Number atomicCAS(Number* place, Number expected, Number value) {
    return *place == expected ? std::exchange(*place, value) : *place;
}

template <class... Parameters, size_t... Indices>
static void call(void (*kernel)(Parameters...), std::index_sequence<Indices...>) {
    kernel(*static_cast<Parameters*>(launch_arguments[Indices])...);
}

template <class... Parameters>
static void call(void (*kernel)(Parameters...)) { call(kernel, std::index_sequence_for<Parameters...>{}); }

// CuPy passes each argument's bytes as they are, so the caller checks them against these sizes.
template <class... Parameters>
static int size_of(void (*)(Parameters...), unsigned index) {
    const int sizes[] = {sizeof(Parameters)...};
    return index < sizeof...(Parameters) ? sizes[index] : 0;
}

static void run_thread() {
    thread_body();
    finished[threadIdx.x] = true;
}

static void run_block(int block, bool has_barriers) {
    const size_t stack_bytes = 1 << 15;
    static char stacks[1024 * stack_bytes];
    int order[1024];
    for (int thread = 0; thread < block; thread++) {
        order[thread] = thread;
        finished[thread] = false;
        if (!has_barriers) continue;
        getcontext(&threads[thread]);
        threads[thread].uc_stack = {&stacks[thread * stack_bytes], 0, stack_bytes};
        threads[thread].uc_link = &scheduler;
        makecontext(&threads[thread], run_thread, 0);
    }
    for (int left = block; left;) {
        for (int last = block - 1; last > 0; last--) std::swap(order[last], order[rand() % (last + 1)]);
        for (int turn = 0; turn < block; turn++) {
            threadIdx.x = order[turn];
            if (finished[threadIdx.x]) continue;
            if (has_barriers) swapcontext(&scheduler, &threads[threadIdx.x]);
            else run_thread();
            left -= finished[threadIdx.x];
        }
    }
}

// Returns whether the kernel kept within its dynamic shared memory, which starts as rubbish in each block.
static bool run_grid(int columns, int rows, int block, int shared_bytes, bool has_barriers) {
    gridDim = {columns, rows};
    for (blockIdx.y = 0; blockIdx.y < rows; blockIdx.y++) {
        for (blockIdx.x = 0; blockIdx.x < columns; blockIdx.x++) {
            memset(dynamic_shared, 0x5A, shared_bytes + 4);
            run_block(block, has_barriers);
            if (dynamic_shared[shared_bytes / 4] != 0x5A5A5A5A) return false;
        }
    }
    return true;
}

#define EXPORT(kernel)                                                                                          \
    extern "C" int size_##kernel(unsigned index) { return size_of(kernel, index); }                             \
    extern "C" int launch_##kernel(int columns, int rows, int block, int shared, int barriers, void** values) { \
        launch_arguments = values;                                                                              \
        thread_body = [] { call(kernel); };                                                                     \
        return run_grid(columns, rows, block, shared, barriers);                                                \
    }
