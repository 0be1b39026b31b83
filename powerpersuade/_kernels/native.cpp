// The truncated softmax on a tree of blocks of states. compiled.py lays it out and calls this.
//
// The tree is implicit: a node over the blocks [first, last) is followed by its left half's nodes,
// then by its right half's. A node keeps those of its parent's sites that can matter in its box.

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <limits>
#include <memory>
#include <new>
#include <type_traits>
#include <vector>

#define INLINE __attribute__((always_inline)) inline

struct Tree {
    int64_t dim, blocks, wide;  // `wide` for double
    int64_t size, rows;         // states in a block, and in a column of a tile or 0; multiples of 8
    double cut;
    const double* boxes;    // (nodes, 2, dim): the centre, then the radii
    const double* moments;  // (nodes, dim + 1)
    const void* states;     // (blocks, dim + 1, size): (y − centre) / radii, then share of the mass
};

namespace {

constexpr int MAX_DIM = 16;
constexpr double LOG2E = 1.4426950408889634, LN2 = 0.6931471805599453;

// Denormal numbers are slow on x86, and far below the cut.
struct FlushDenormals {
#ifdef __SSE2__
    const unsigned saved = __builtin_ia32_stmxcsr();
    FlushDenormals() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
    ~FlushDenormals() { __builtin_ia32_ldmxcsr(saved); }
#endif
};

template <class T>
struct Lanes {
    static constexpr bool wide = sizeof(T) == 8;
    static constexpr int count = 32 / sizeof(T);
    typedef T V __attribute__((vector_size(32), aligned(sizeof(T))));
    typedef std::conditional_t<wide, uint64_t, uint32_t> Bits __attribute__((vector_size(32)));

    // 2^x, and 0 below `floor`. NaN stays NaN.
    static INLINE V exp2_above(V x, T floor) {
        constexpr int digits = std::numeric_limits<T>::digits - 1, degree = wide ? 12 : 6;
        constexpr T magic = T(int64_t(3) << (digits - 1)) + (wide ? 1023 : 127);
        const auto dropped = x < floor;
        x = dropped ? V{} : x;
        const V rounded = x + magic, rest = x - (rounded - magic);
        double terms[degree + 1] = {1};
#pragma GCC unroll 12
        for (int p = 1; p <= degree; p++) terms[p] = terms[p - 1] * LN2 / p;
        V sum = V{} + T(terms[degree]);
#pragma GCC unroll 12
        for (int p = degree - 1; p >= 0; p--) sum = sum * rest + T(terms[p]);
        return dropped ? V{} : sum * (V)((Bits)rounded << digits);
    }

    static INLINE double total(V x) {
        if constexpr (wide) return (x[0] + x[2]) + (x[1] + x[3]);
        else return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
    }
};

// One pass over some of the blocks. DIM is the dimension, or 0 where only the tree knows it.
template <class T, int DIM>
struct Walk {
    using L = Lanes<T>;
    using V = typename L::V;
    using Row = std::array<T, (DIM ? DIM : MAX_DIM) + 1>;
    struct Task { int64_t node, first, last, from, to; };  // the parent's sites are kept[from:to]

    const Tree& tree;
    const double *planes, *cotangent;
    double* out;
    std::vector<int32_t> kept = {};
    std::vector<Row> scores = {}, gains = {};
    std::vector<T> scratch = {};

    INLINE int64_t dim() const { return DIM ? DIM : tree.dim; }

    INLINE double at(const double* rows, int64_t site, const double* point) const {
        const double* row = rows + site * (dim() + 1);
        double value = row[dim()];
        for (int64_t j = 0; j < dim(); j++) value += row[j] * point[j];
        return value;
    }

    // Appends the sites that can come within the cut of the one that wins at the centre.
    INLINE int64_t narrow(const Task& task, const double* box, int64_t& winner) {
        kept.resize(std::max<size_t>(kept.size(), 2 * task.to - task.from));
        double best = -INFINITY;
        winner = kept[task.from];
        for (int64_t k = task.from; k < task.to; k++) {
            const double score = at(planes, kept[k], box);
            if (score > best) best = score, winner = kept[k];
        }
        const double* top = planes + winner * (dim() + 1);
        int64_t end = task.to;
        for (int64_t k = task.from; k < task.to; k++) {
            const int32_t site = kept[k];
            const double* row = planes + site * (dim() + 1);
            double rise = row[dim()] - top[dim()];
            for (int64_t j = 0; j < dim(); j++)
                rise += (row[j] - top[j]) * box[j] + std::fabs(row[j] - top[j]) * box[dim() + j];
            kept[end] = site;
            end += !(rise < -tree.cut);
        }
        return end;
    }

    // A site's row less the winner's, in the block's own coordinates, where float is enough.
    INLINE Row localise(const double* rows, int64_t site, int64_t winner, const double* box,
                        double unit) const {
        const double *row = rows + site * (dim() + 1), *top = rows + winner * (dim() + 1);
        double level = row[dim()] - top[dim()];
        Row local = {};
        for (int64_t j = 0; j < dim(); j++) {
            local[j] = T(unit * (row[j] - top[j]) * box[dim() + j]);
            level += (row[j] - top[j]) * box[j];
        }
        local[dim()] = T(unit * level);
        return local;
    }

    INLINE T peak(const Row& local) const {
        T value = local[dim()];
        for (int64_t j = 0; j < dim(); j++) value += std::fabs(local[j]);
        return value;
    }

    INLINE V affine(const Row& local, const V* states, int64_t stride) const {
        V value = local[dim()] - V{};
        for (int64_t j = 0; j < dim(); j++) value += local[j] * states[j * stride];
        return value;
    }

    // Each site's share of each state, before normalising: an exponential for every pair.
    INLINE void directly(const V* states, int64_t n, int64_t count, V* best, V* shares) const {
        for (int64_t v = 0; v < n; v++) best[v] = V{};  // the winner scores 0
        for (int64_t k = 0; k < count; k++) {
            const Row score = scores[k];
            for (int64_t v = 0; v < n; v++) {
                const V value = shares[k * n + v] = affine(score, states + v, n);
                best[v] = value > best[v] ? value : best[v];
            }
        }
        const T floor = T(-tree.cut * LOG2E);
        for (int64_t k = 0; k < count; k++)
            for (int64_t v = 0; v < n; v++)
                shares[k * n + v] = L::exp2_above(shares[k * n + v] - best[v], floor);
    }

    // The same on a tile, as a factor for the row times one for the column (the last axis).
    INLINE void factored(const V* states, int64_t n, int64_t count, V* spare, V* shares) const {
        const int64_t rows = tree.rows / L::count, columns = n / rows, last = dim() - 1;
        const int64_t vectors = (columns + L::count - 1) / L::count;
        V *places = spare, *factors = spare + vectors;
        for (int64_t c = 0; c < vectors * L::count; c++)
            ((T*)places)[c] = states[last * n + std::min(c, columns - 1) * rows][0];
        for (int64_t k = 0; k < count; k++) {
            Row score = scores[k];
            const T half = peak(score) / 2, slope = score[last], shift = std::fabs(slope) - half;
            const T floor = T(-tree.cut * LOG2E) - half;  // each factor takes half of the peak
            for (int64_t v = 0; v < vectors; v++)
                factors[v] = L::exp2_above(slope * places[v] - shift, floor);
            score[last] = 0, score[dim()] += shift;
            for (int64_t r = 0; r < rows; r++) {
                const V factor = L::exp2_above(affine(score, states + r, n), floor);
                for (int64_t c = 0; c < columns; c++)
                    shares[k * n + c * rows + r] = factor * ((const T*)factors)[c];
            }
        }
    }

    template <bool BACKWARD>
    INLINE void sum(int64_t node, int64_t block, const int32_t* sites, int64_t count,
                    int64_t winner) {
        const int64_t n = tree.size / L::count, width = dim() + 1;
        const double* box = tree.boxes + node * 2 * dim();
        const double mass = tree.moments[node * width + dim()];
        const V* states = (const V*)tree.states + block * width * n;
        scratch.resize(std::max<size_t>(scratch.size(), (count + 3) * tree.size));
        V* scale = (V*)((uintptr_t(scratch.data()) + 31) & ~uintptr_t(31));
        V *mean = scale + n, *shares = mean + n;

        scores.resize(count), gains.resize(BACKWARD ? count : 0);
        bool gentle = tree.rows > 0;
        for (int64_t k = 0; k < count; k++) {
            scores[k] = localise(planes, sites[k], winner, box, LOG2E);
            if (BACKWARD) gains[k] = localise(cotangent, sites[k], winner, box, 1);
            gentle &= peak(scores[k]) <= (L::wide ? 600 : 50);
        }
        if (gentle) factored(states, n, count, scale, shares);
        else directly(states, n, count, scale, shares);

        for (int64_t v = 0; v < n; v++) {
            V total = {}, gain = {};
            for (int64_t k = 0; k < count; k++) {
                total += shares[k * n + v];
                if (BACKWARD) gain += shares[k * n + v] * affine(gains[k], states + v, n);
            }
            const V inverse = T(1) / total;
            if (BACKWARD) mean[v] = gain * inverse;
            scale[v] = inverse * states[dim() * n + v];
        }
        for (int64_t k = 0; k < count; k++) {
            const Row gain = BACKWARD ? gains[k] : Row{};
            V sums[DIM ? DIM : MAX_DIM], held = {};
            for (int64_t j = 0; j < dim(); j++) sums[j] = V{};
            for (int64_t v = 0; v < n; v++) {
                V term = shares[k * n + v] * scale[v];
                if (BACKWARD) term *= affine(gain, states + v, n) - mean[v];
                held += term;
                for (int64_t j = 0; j < dim(); j++) sums[j] += term * states[j * n + v];
            }
            double* row = out + sites[k] * width;
            const double total = mass * L::total(held);
            row[dim()] += total;
            for (int64_t j = 0; j < dim(); j++)
                row[j] += total * box[j] + mass * L::total(sums[j]) * box[dim() + j];
        }
    }

    // Returns the number of (block, site) pairs that take work.
    INLINE int64_t run(int64_t sites, int64_t first, int64_t last) {
        for (int32_t site = 0; site < sites; site++) kept.push_back(site);
        std::vector<Task> tasks = {{0, 0, tree.blocks, 0, sites}};
        int64_t pairs = 0, winner;
        while (!tasks.empty()) {
            const Task task = tasks.back();
            tasks.pop_back();
            if (task.last <= first || last <= task.first) continue;
            const int64_t end = narrow(task, tree.boxes + task.node * 2 * dim(), winner);
            const int64_t count = end - task.to, half = (task.last - task.first) / 2;
            if (count == 1 && first <= task.first && task.last <= last) {  // owned, so no gradient
                for (int64_t j = 0; out && !cotangent && j <= dim(); j++)
                    out[winner * (dim() + 1) + j] += tree.moments[task.node * (dim() + 1) + j];
            } else if (half) {
                tasks.push_back({task.node + 2 * half, task.first + half, task.last, task.to, end});
                tasks.push_back({task.node + 1, task.first, task.first + half, task.to, end});
            } else {
                pairs += count;
                if (cotangent) sum<true>(task.node, task.first, &kept[task.to], count, winner);
                else if (out) sum<false>(task.node, task.first, &kept[task.to], count, winner);
            }
        }
        return pairs;
    }
};

template <class T, int DIM>
INLINE int64_t walk(const Tree& tree, const double* planes, const double* cotangent,
                          double* out, int64_t sites, int64_t first, int64_t last) noexcept {
    try {
        return Walk<T, DIM>{tree, planes, cotangent, out}.run(sites, first, last);
    } catch (const std::bad_alloc&) {
        return -1;
    }
}

template <class T, int DIM, class... Args>
int64_t on_any_cpu(Args... args) { return walk<T, DIM>(args...); }

#ifdef __x86_64__
template <class T, int DIM, class... Args>
__attribute__((target("avx2,fma"))) int64_t on_avx2(Args... args) { return walk<T, DIM>(args...); }
#endif

template <class T, int DIM, class... Args>
int64_t on_this_cpu(Args... args) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return on_avx2<T, DIM>(args...);
#endif
    return on_any_cpu<T, DIM>(args...);
}

template <class T, class... Args>
int64_t in_dimension(int64_t dim, Args... args) {
    return dim == 1 ? on_this_cpu<T, 1>(args...) : dim == 2 ? on_this_cpu<T, 2>(args...)
         : dim == 3 ? on_this_cpu<T, 3>(args...) : on_this_cpu<T, 0>(args...);
}

using Team = void (*)(void (*)(void*), void*, unsigned, unsigned);
Team team = nullptr;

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

}  // namespace

// Takes GOMP_parallel of the OpenMP that torch has loaded. A second pool would fight torch's.
extern "C" void use_threads(Team start) { team = start; }

// Adds the moments to `out`, or with a `cotangent` the product with it; all are (sites, dim + 1).
// Returns the number of (block, site) pairs, or −1 if memory ran out. With no `out`, only counts.
extern "C" int64_t accumulate(const Tree* tree, const double* planes, const double* cotangent,
                              double* out, int64_t sites, int64_t threads) {
    // Parts are dealt round in a fixed order, so that one thread count always gives one result.
    const int64_t size = out ? sites * (tree->dim + 1) : 0, parts = threads > 1 ? 4 * threads : 1;
    const std::unique_ptr<double[]> own(new (std::nothrow) double[threads * size]());
    if (!own) return -1;
    std::atomic<int64_t> pairs{0};
    std::atomic<bool> failed{false};
    in_parallel(threads, [&](int64_t thread) {
        for (int64_t part = thread; part < parts; part += threads) {
            double* mine = out ? &own[thread * size] : nullptr;
            const int64_t first = tree->blocks * part / parts, last = tree->blocks * (part + 1) / parts;
            const int64_t found = tree->wide
                ? in_dimension<double>(tree->dim, *tree, planes, cotangent, mine, sites, first, last)
                : in_dimension<float>(tree->dim, *tree, planes, cotangent, mine, sites, first, last);
            if (found < 0) failed = true;
            pairs += found;
        }
    });
    for (int64_t thread = 0; thread < threads; thread++)
        for (int64_t k = 0; k < size; k++) out[k] += own[thread * size + k];
    return failed ? -1 : pairs.load();
}
