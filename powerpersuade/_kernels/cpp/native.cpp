// The entry points of the compiled kernels. compiled.py lays out their data and calls them.

#include <new>

#include "dense.h"
#include "revenue.h"
#include "step.h"
#include "tree.h"

// Where the states are: in a tree, or else in a table.
struct Source {
    const Tree* tree;
    const Table* table;
};

namespace {

enum Result : int64_t { DONE, NO_MEMORY, NOT_FINITE };

// Adds work(out, first, last) over all blocks to `out`. Parts are dealt round in a fixed order, so
// that one thread count always gives one result.
template <class Work>
void summed(double* out, int64_t size, int64_t blocks, int64_t threads, int64_t each, Work work) {
    const int64_t parts = threads > 1 ? each * threads : 1, stride = size + 8;  // a cache line apart
    std::vector<double> own(threads * stride);
    std::atomic<bool> failed{false};
    in_parallel(threads, [&](int64_t thread) {
        try {
            for (int64_t part = thread; part < parts; part += threads)
                work(&own[thread * stride], blocks * part / parts, blocks * (part + 1) / parts);
        } catch (const std::bad_alloc&) {
            failed = true;
        }
    });
    if (failed) throw std::bad_alloc();
    for (int64_t thread = 0; thread < threads; thread++)
        for (int64_t k = 0; k < size; k++) out[k] += own[thread * stride + k];
}

int64_t walk(const Tree& tree, const double* planes, const double* cotangent, double* out,
             int64_t sites, int64_t first, int64_t last) {
    const int64_t run = tree.rows ? tree.rows : tree.size;  // a multiple of 8
    if (tree.wide) return on_this_cpu(WalkJob<double>{tree, planes, cotangent, out, sites, first, last});
    return on_this_cpu(WalkJob<float>{tree, planes, cotangent, out, sites, first, last}, run % 16 ? 32 : 64);
}

void sums(const Source& source, const double* planes, const double* cotangent, double* out,
          int64_t sites, int64_t threads) {
    if (const Tree* tree = source.tree)
        return summed(out, sites * (tree->dim + 1), tree->blocks, threads, 4, [&](double* own, int64_t a, int64_t b) {
            walk(*tree, planes, cotangent, own, sites, a, b);
        });
    const Table& table = *source.table;
    summed(out, sites * (table.dim + 1), table.blocks, threads, 1, [&](double* own, int64_t a, int64_t b) {
        if (table.wide) on_this_cpu(SweepJob<double>{table, planes, cotangent, own, sites, a, b});
        else on_this_cpu(SweepJob<float>{table, planes, cotangent, own, sites, a, b});
    });
}

template <class Work>
int64_t guarded(Work work) {
    try {
        work();
        return DONE;
    } catch (const std::bad_alloc&) {
        return NO_MEMORY;
    }
}

}  // namespace

extern "C" {

// Takes GOMP_parallel of the OpenMP that torch has loaded. A second pool would fight torch's.
void use_threads(Team start) { team = start; }

void use_vectors(int64_t bytes) { widest_bytes = bytes; }

// Adds the moments to `out`, or with a `cotangent` the product with it; all are (sites, dim + 1).
int64_t accumulate(const Source* source, const double* planes, const double* cotangent, double* out,
                   int64_t sites, int64_t threads) {
    return guarded([&] { sums(*source, planes, cotangent, out, sites, threads); });
}

// How many sites matter in a typical block, from a few of them.
int64_t crowding(const Tree* tree, const double* planes, int64_t sites) {
    int64_t pairs = 0;
    guarded([&] {
        for (int64_t k : {1, 6, 10, 13}) {
            const int64_t block = tree->blocks * k / 15;
            pairs += walk(*tree, planes, nullptr, nullptr, sites, block, block + 1);
        }
    });
    return pairs / 4;
}

// Fills a table from (count, dim) rows, and adds E|y − centre|² to `squares`.
int64_t fill(const Table* table, const void* rows, int64_t wide, const double* masses,
             const double* centre, int64_t count, double* squares, int64_t threads) {
    return guarded([&] {
        summed(squares, 1, table->blocks, threads, 1, [&](double* own, int64_t a, int64_t b) {
            auto from = [&](auto* given) {
                *own += table->wide ? pack<double>(*table, given, masses, centre, count, a, b)
                                    : pack<float>(*table, given, masses, centre, count, a, b);
            };
            wide ? from((const double*)rows) : from((const float*)rows);
        });
    });
}

// `memory` has 4 count (dim + 1) zeros, and begins with the planes afterwards.
int64_t planes_of(const Setting* setting, double* memory, int64_t count, const void* sites,
                  const void* weights, double eps) {
    const Notes notes{count, setting->dim, setting->dim + 1, memory};
    const bool finite = setting->wide
        ? to_planes(*setting, notes, (const double*)sites, (const double*)weights, eps)
        : to_planes(*setting, notes, (const float*)sites, (const float*)weights, eps);
    return finite ? DONE : NOT_FINITE;
}

// After `planes_of`. Without `extra` the penalty is left out; else it is added to that.
int64_t forward(const Setting* setting, const Source* source, double* memory, int64_t count,
                void* masses, void* means, double* extra, int64_t threads) {
    const Notes notes{count, setting->dim, setting->dim + 1, memory};
    return guarded([&] {
        sums(*source, notes.planes, nullptr, notes.moments, count, threads);
        if (setting->wide) to_cells(*setting, notes, (double*)masses, (double*)means);
        else to_cells(*setting, notes, (float*)masses, (float*)means);
        if (!extra) return;
        summed(extra, 0, count, count > 128 ? threads : 1, 1, [&](double*, int64_t a, int64_t b) {
            on_this_cpu(RepulsionJob{notes, a, b});
        });
        *extra += penalty(notes);
    });
}

int64_t backward(const Setting* setting, const Source* source, double* memory, int64_t count,
                 const void* of_masses, const void* of_means, double of_penalty, double eps,
                 void* of_sites, void* of_weights, int64_t threads) {
    const Notes notes{count, setting->dim, setting->dim + 1, memory};
    return guarded([&] {
        std::vector<double> cotangent(count * notes.width), pulled(count * notes.width);
        auto in = [&](auto zero) {
            using P = decltype(zero);
            to_cotangent(*setting, notes, (const P*)of_masses, (const P*)of_means, of_penalty, cotangent.data());
            sums(*source, notes.planes, cotangent.data(), pulled.data(), count, threads);
            to_gradients(notes, pulled.data(), eps, of_penalty, (P*)of_sites, (P*)of_weights);
        };
        setting->wide ? in(0.0) : in(0.0f);
    });
}

// Of the monopolist, with their slopes, at (count, dim) means.
int64_t revenue(const void* means, int64_t count, int64_t dim, int64_t wide, const double* market,
                int64_t bundles, double floor, void* values, void* slopes) {
    auto in = [&](auto zero) {
        using P = decltype(zero);
        constexpr std::array by_dim{revenues<1, P>, revenues<2, P>, revenues<3, P>, revenues<MOST_PRODUCTS, P>};
        by_dim[dim - 1]((const P*)means, count, market, bundles, floor, (P*)values, (P*)slopes);
    };
    wide ? in(0.0) : in(0.0f);
    return DONE;
}

}  // extern "C"
