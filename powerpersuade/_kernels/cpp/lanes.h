// Vectors of the CPU's width, its threads, and the choice of instructions at run time.
#pragma once

#include <atomic>
#include <cstdint>
#include <limits>
#include <type_traits>

#define INLINE __attribute__((always_inline)) inline

constexpr double LOG2E = 1.4426950408889634, LN2 = 0.6931471805599453;

// Denormal numbers are slow on x86, and far below the cut.
struct FlushDenormals {
#ifdef __SSE2__
    const unsigned saved = __builtin_ia32_stmxcsr();
    FlushDenormals() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
    ~FlushDenormals() { __builtin_ia32_ldmxcsr(saved); }
#endif
};

template <class T, int BYTES>
struct Lanes {
    static constexpr bool wide = sizeof(T) == 8;
    static constexpr int count = BYTES / sizeof(T);
    typedef T V __attribute__((vector_size(BYTES), aligned(sizeof(T))));
    typedef std::conditional_t<wide, uint64_t, uint32_t> Bits __attribute__((vector_size(BYTES)));

    // 2^x, and 0 below `floor`. NaN stays NaN.
    static INLINE V exp2_above(V x, T floor) {
        constexpr int digits = std::numeric_limits<T>::digits - 1, degree = wide ? 12 : 6;
        constexpr T magic = T(int64_t(3) << (digits - 1)) + (wide ? 1023 : 127);
        const V rounded = x + magic, rest = x - (rounded - magic);
        double terms[degree + 1] = {1};
#pragma GCC unroll 12
        for (int p = 1; p <= degree; p++) terms[p] = terms[p - 1] * LN2 / p;
        V sum = V{} + T(terms[degree]);
#pragma GCC unroll 12
        for (int p = degree - 1; p >= 0; p--) sum = sum * rest + T(terms[p]);
        return x < floor ? V{} : sum * (V)((Bits)rounded << digits);
    }

    static INLINE double total(V x) {
        if constexpr (count == 2) {
            return x[0] + x[1];
        } else {
            typename Lanes<T, BYTES / 2>::V halves[2];
            __builtin_memcpy(halves, &x, BYTES);
            return Lanes<T, BYTES / 2>::total(halves[0] + halves[1]);
        }
    }

    static INLINE V* aligned(T* memory) { return (V*)((uintptr_t(memory) + 63) & ~uintptr_t(63)); }
};

// A job has a member `run<BYTES, QUICK>()`. QUICK says that special cases are worth compiling.
template <class Job>
int64_t on_any_cpu(const Job& job) { return job.template run<16, false>(); }

#ifdef __x86_64__
template <class Job>
__attribute__((target("avx2,fma"))) int64_t on_avx2(const Job& job) { return job.template run<32, true>(); }

template <class Job>
__attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma"))) int64_t on_avx512(const Job& job) {
    return job.template run<64, true>();
}
#endif

inline int widest_bytes = 64;  // a test lowers it, to run the code for other CPUs

// `bytes` is the widest vector that the job's layout allows.
template <class Job>
int64_t on_this_cpu(const Job& job, int64_t bytes = 64) {
#ifdef __x86_64__
    if (widest_bytes < bytes) bytes = widest_bytes;
    if (bytes >= 64 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        return on_avx512(job);
    if (bytes >= 32 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return on_avx2(job);
#endif
    return on_any_cpu(job);
}

using Team = void (*)(void (*)(void*), void*, unsigned, unsigned);
inline Team team = nullptr;

// Calls work(0), …, work(count − 1), each once, on up to `count` threads.
template <class Work>
void in_parallel(int64_t count, Work work) {
    std::atomic<int64_t> next{0};
    auto member = [&] {
        const FlushDenormals guard;
        for (int64_t index; (index = next++) < count;) work(index);
    };
    if (team && count > 1) team([](void* f) { (*(decltype(member)*)f)(); }, &member, count, 0);
    else member();
}
