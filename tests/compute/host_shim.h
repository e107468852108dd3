// Just enough of CUDA to run kernels.cu on the host. A block's threads are coroutines, and a barrier yields.
#include <ucontext.h>

#include <cstddef>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline
#define __shared__ static
#define __popcll __builtin_popcountll

static struct { int x, y; } threadIdx, blockIdx;
static ucontext_t scheduler, threads[1024];
static bool finished[1024];
static void (*thread_body)();
static void** launch_arguments;

static void __syncthreads() { swapcontext(&threads[threadIdx.x], &scheduler); }

template <class Number>
static Number atomicAdd(Number* place, Number amount) { return std::exchange(*place, *place + amount); }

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

static void run_grid(int columns, int rows, int block) {
    const size_t stack_bytes = 1 << 16;
    static std::vector<char> stacks(1024 * stack_bytes);
    for (blockIdx.y = 0; blockIdx.y < rows; blockIdx.y++) {
        for (blockIdx.x = 0; blockIdx.x < columns; blockIdx.x++) {
            for (int thread = 0; thread < block; thread++) {
                getcontext(&threads[thread]);
                threads[thread].uc_stack = {&stacks[thread * stack_bytes], 0, stack_bytes};
                threads[thread].uc_link = &scheduler;
                makecontext(&threads[thread], run_thread, 0);
                finished[thread] = false;
            }
            for (int left = block; left;) {
                for (threadIdx.x = 0; threadIdx.x < block; threadIdx.x++) {
                    if (finished[threadIdx.x]) continue;
                    swapcontext(&scheduler, &threads[threadIdx.x]);
                    left -= finished[threadIdx.x];
                }
            }
        }
    }
}

#define EXPORT(kernel)                                                              \
    extern "C" int argument_size(unsigned index) { return size_of(kernel, index); } \
    extern "C" void launch(int columns, int rows, int block, void** arguments) {    \
        launch_arguments = arguments;                                               \
        thread_body = [] { call(kernel); };                                         \
        run_grid(columns, rows, block);                                             \
    }
