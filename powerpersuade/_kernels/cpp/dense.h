// Every state against every site, for batches and for many dimensions, where nothing can be dropped.
//
// A block of states stays in the cache through three small matrix products, each tiled for registers.
#pragma once

#include <algorithm>
#include <vector>

#include "lanes.h"

constexpr int64_t BLOCK = 128, TILE = 4;

constexpr int64_t whole_tiles(int64_t count) { return (count + TILE - 1) / TILE * TILE; }

// States in blocks, (blocks, whole_tiles(dim + 1) + 1, BLOCK): centred coordinates, ones, zeros to
// fill the last tile, and then masses. The last block is filled up with states of no mass.
struct Table {
    int64_t dim, blocks, wide;
    void* states;
};

// Returns the sum of mass times squared length. With no `masses` they are equal.
template <class T, class Source>
double pack(const Table& table, const Source* rows, const double* masses, const double* centre,
            int64_t count, int64_t first, int64_t last) {
    const int64_t dim = table.dim, height = whole_tiles(dim + 1) + 1;
    double squares = 0;
    for (int64_t block = first; block < last; block++) {
        T* out = (T*)table.states + block * height * BLOCK;
        const int64_t start = block * BLOCK, used = std::min(BLOCK, count - start);
        std::fill(out + (used < BLOCK ? 0 : dim * BLOCK), out + height * BLOCK, T(0));
        T lengths[BLOCK] = {}, *weights = out + (height - 1) * BLOCK;
        for (int64_t j = 0; j < dim; j++)
            for (int64_t s = 0; s < used; s++) {
                const T value = out[j * BLOCK + s] = T(rows[(start + s) * dim + j] - centre[j]);
                lengths[s] += value * value;
            }
        std::fill(out + dim * BLOCK, out + dim * BLOCK + used, T(1));
        for (int64_t s = 0; s < used; s++) weights[s] = T(masses ? masses[start + s] : 1.0 / count);
        double parts[4] = {};
        for (int64_t s = 0; s < BLOCK; s += 4)
            for (int64_t k = 0; k < 4; k++) parts[k] += weights[s + k] * lengths[s + k];
        squares += parts[0] + parts[1] + parts[2] + parts[3];
    }
    return squares;
}

template <class T, int BYTES>
struct Sweep {
    using L = Lanes<T, BYTES>;
    using V = typename L::V;
    static constexpr int64_t N = BLOCK / L::count, SIDE = BYTES == 64 ? 4 : 2;  // vectors; of a tile
    static constexpr int64_t FLUSH = 32;  // blocks after which float sums move into doubles

    const int64_t dim, sites, count, width;  // the last two in whole tiles

    // Rows as (count / TILE, dim + 1, TILE), with the sites that fill the last tile at `filler`.
    INLINE std::vector<T> tiled(const double* rows, double unit, T filler) const {
        std::vector<T> out(count * (dim + 1));
        for (int64_t k = 0; k < count; k++)
            for (int64_t j = 0; j <= dim; j++)
                out[(k / TILE * (dim + 1) + j) * TILE + k % TILE] =
                    k < sites ? T(unit * rows[k * (dim + 1) + j]) : j == dim ? filler : 0;
        return out;
    }

    INLINE void scores(const T* rows, const V* states, V* out) const {
        for (int64_t k = 0; k < count; k += TILE, rows += (dim + 1) * TILE)
            for (int64_t v = 0; v < N; v += SIDE) {
                V sums[TILE][SIDE] = {};
                for (int a = 0; a < TILE; a++)
                    for (int b = 0; b < SIDE; b++) sums[a][b] = rows[dim * TILE + a] - V{};
                for (int64_t j = 0; j < dim; j++)
#pragma GCC unroll 4
                    for (int a = 0; a < TILE; a++)
#pragma GCC unroll 4
                        for (int b = 0; b < SIDE; b++) sums[a][b] += rows[j * TILE + a] * states[j * N + v + b];
                for (int a = 0; a < TILE; a++)
                    for (int b = 0; b < SIDE; b++) out[(k + a) * N + v + b] = sums[a][b];
            }
    }

    // Turns scores into each site's share of each state's mass, times its lead in `gains` if given.
    INLINE void shares(V* scores, const V* gains, const V* masses) const {
        const T floor = T((L::wide ? -500 : -60) * LOG2E);
        for (int64_t v = 0; v < N; v += SIDE) {
            V best[SIDE], total[SIDE] = {}, mean[SIDE] = {};
            for (int b = 0; b < SIDE; b++) best[b] = scores[v + b];
            for (int64_t k = 1; k < sites; k++)
                for (int b = 0; b < SIDE; b++) {
                    const V score = scores[k * N + v + b];
                    best[b] = score > best[b] ? score : best[b];
                }
            for (int64_t k = 0; k < count; k++)
#pragma GCC unroll 4
                for (int b = 0; b < SIDE; b++) {
                    V& share = scores[k * N + v + b];
                    total[b] += share = L::exp2_above(share - best[b], floor);
                    if (gains) mean[b] += share * gains[k * N + v + b];
                }
            for (int b = 0; b < SIDE; b++) mean[b] /= total[b], total[b] = masses[v + b] / total[b];
            for (int64_t k = 0; k < sites; k++)
                for (int b = 0; b < SIDE; b++)
                    scores[k * N + v + b] *= gains ? total[b] * (gains[k * N + v + b] - mean[b]) : total[b];
        }
    }

    INLINE void add(const V* terms, const V* states, V* totals) const {
        for (int64_t k = 0; k < count; k += TILE)
            for (int64_t j = 0; j <= dim; j += SIDE) {
                V sums[TILE][SIDE] = {};
                for (int a = 0; a < TILE; a++)
                    for (int b = 0; b < SIDE; b++) sums[a][b] = totals[(k + a) * width + j + b];
                for (int64_t v = 0; v < N; v++)
#pragma GCC unroll 4
                    for (int a = 0; a < TILE; a++)
#pragma GCC unroll 4
                        for (int b = 0; b < SIDE; b++) sums[a][b] += terms[(k + a) * N + v] * states[(j + b) * N + v];
                for (int a = 0; a < TILE; a++)
                    for (int b = 0; b < SIDE; b++) totals[(k + a) * width + j + b] = sums[a][b];
            }
    }

    INLINE void run(const Table& table, const double* planes, const double* cotangent, double* out,
                    int64_t first, int64_t last) const {
        const auto logits = tiled(planes, LOG2E, -std::numeric_limits<T>::max() / 2);
        const auto gains = cotangent ? tiled(cotangent, 1, 0) : std::vector<T>();
        std::vector<T> memory((count * (2 * N + width) + 4) * L::count + 64);
        V *terms = L::aligned(memory.data()), *leads = terms + count * N, *totals = leads + count * N;
        for (int64_t block = first; block < last; block++) {
            const V* states = (const V*)table.states + block * (width + 1) * N;
            scores(logits.data(), states, terms);
            if (cotangent) scores(gains.data(), states, leads);
            if (cotangent) shares(terms, leads, states + width * N);
            else shares(terms, nullptr, states + width * N);
            add(terms, states, totals);
            if ((block - first + 1) % FLUSH && block + 1 < last) continue;
            for (int64_t k = 0; k < sites; k++)
                for (int64_t j = 0; j <= dim; j++) {
                    out[k * (dim + 1) + j] += L::total(totals[k * width + j]);
                    totals[k * width + j] = V{};
                }
        }
    }
};

template <class T>
struct SweepJob {
    const Table& table;
    const double *planes, *cotangent;
    double* out;
    int64_t sites, first, last;

    template <int BYTES, bool>
    INLINE int64_t run() const {
        const Sweep<T, BYTES> sweep{table.dim, sites, whole_tiles(sites), whole_tiles(table.dim + 1)};
        sweep.run(table, planes, cotangent, out, first, last);
        return 0;
    }
};
