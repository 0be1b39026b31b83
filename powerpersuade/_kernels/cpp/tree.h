// The truncated softmax on a tree of blocks of states. compiled.py lays it out and calls this.
//
// The tree is implicit: a node over the blocks [first, last) is followed by its left half's nodes,
// then by its right half's. A node keeps those of its parent's sites that can matter in its box.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "lanes.h"

struct Tree {
    int64_t dim, blocks, wide;  // `wide` for double
    int64_t size, rows;         // states in a block, and in a column of a tile or 0; multiples of 8
    double cut;
    const double* boxes;    // (nodes, 2, dim): the centre, then the radii
    const double* moments;  // (nodes, dim + 1)
    const void* states;     // (blocks, dim + 1, size): (y − centre) / radii, then share of the mass
};

constexpr int MAX_DIM = 16;

// One pass over some of the blocks. DIM is the dimension, or 0 where only the tree knows it.
template <class T, int DIM, int BYTES>
struct Walk {
    using L = Lanes<T, BYTES>;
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

    INLINE void credit(int64_t site, const double* box, double mass, const V& held, const V* sums) const {
        double* row = out + site * (dim() + 1);
        const double total = mass * L::total(held);
        row[dim()] += total;
        for (int64_t j = 0; j < dim(); j++) row[j] += total * box[j] + mass * L::total(sums[j]) * box[dim() + j];
    }

    // On a tile a share is u(row) v(column), where the column is the last axis, z. So sums over
    // sites and over columns are small matrix products, and no share is ever formed.
    template <bool BACKWARD>
    INLINE void factored(const V* states, const int32_t* sites, int64_t count, const double* box, double mass) {
        constexpr int G = 4;  // columns at a time
        const int64_t n = tree.size / L::count, rows = tree.rows / L::count, columns = n / rows, last = dim() - 1;
        const int64_t vectors = (columns + G + L::count - 1) / L::count, pitch = vectors * L::count;
        scratch.resize(std::max<size_t>(scratch.size(), (3 * count + 1) * pitch + (2 * count * rows + 2 * n) * L::count + 64));
        V *places = L::aligned(scratch.data()), *across = places + vectors, *down = across + 3 * count * vectors;
        V *scale = down + 2 * count * rows, *mean = scale + n;
        for (int64_t c = 0; c < pitch; c++) ((T*)places)[c] = states[last * n + std::min(c, columns - 1) * rows][0];
        for (int64_t k = 0; k < count; k++) {
            Row score = scores[k], gain = BACKWARD ? gains[k] : Row{};
            const T half = peak(score) / 2, slope = score[last], shift = std::fabs(slope) - half;
            const T floor = T(-tree.cut * LOG2E) - half;  // each factor takes half of the peak
            for (int64_t v = 0; v < vectors; v++) {
                V power = L::exp2_above(slope * places[v] - shift, floor);
                for (int p = 0; p < 2 + BACKWARD; p++, power *= places[v]) across[(3 * k + p) * vectors + v] = power;
            }
            score[last] = gain[last] = 0, score[dim()] += shift;
            for (int64_t r = 0; r < rows; r++) {
                down[2 * (r * count + k)] = L::exp2_above(affine(score, states + r, n), floor);
                if (BACKWARD) down[2 * (r * count + k) + 1] = affine(gain, states + r, n);
            }
        }
        for (int64_t r = 0; r < rows; r++)
            for (int64_t c = 0; c < columns; c += G) {
                V total[G] = {}, gain[G] = {};
                for (int64_t k = 0; k < count; k++) {
                    const T* v = (const T*)across + 3 * k * pitch + c;
                    const V u = down[2 * (r * count + k)];
                    const V level = BACKWARD ? u * down[2 * (r * count + k) + 1] : u, tilt = BACKWARD ? u * gains[k][last] : u;
#pragma GCC unroll 4
                    for (int g = 0; g < G; g++) {
                        total[g] += u * v[g];
                        if (BACKWARD) gain[g] += level * v[g] + tilt * v[pitch + g];
                    }
                }
#pragma GCC unroll 4
                for (int g = 0; g < G; g++) {
                    if (c + g >= columns) break;
                    const V inverse = T(1) / total[g], weight = inverse * states[dim() * n + (c + g) * rows + r];
                    scale[r * columns + c + g] = weight;
                    if (BACKWARD) mean[r * columns + c + g] = gain[g] * inverse * weight;
                }
            }
        for (int64_t k = 0; k < count; k++) {
            const T* v = (const T*)across + 3 * k * pitch;
            V sums[DIM ? DIM : MAX_DIM], held = {};
            for (int64_t j = 0; j < dim(); j++) sums[j] = V{};
            for (int64_t r = 0; r < rows; r++) {
                V plain = {}, first = {}, second = {}, less = {}, less_first = {};
                for (int64_t c = 0; c < columns; c++) {
                    const V weight = scale[r * columns + c];
                    plain += weight * v[c], first += weight * v[pitch + c];
                    if (!BACKWARD) continue;
                    second += weight * v[2 * pitch + c];
                    less += mean[r * columns + c] * v[c], less_first += mean[r * columns + c] * v[pitch + c];
                }
                if (BACKWARD) {
                    const V level = down[2 * (r * count + k) + 1];
                    plain = level * plain + gains[k][last] * first - less;
                    first = level * first + gains[k][last] * second - less_first;
                }
                plain *= down[2 * (r * count + k)];
                held += plain, sums[last] += first * down[2 * (r * count + k)];
                for (int64_t j = 0; j < last; j++) sums[j] += plain * states[j * n + r];
            }
            credit(sites[k], box, mass, held, sums);
        }
    }

    template <bool BACKWARD>
    INLINE void sum(int64_t node, int64_t block, const int32_t* sites, int64_t count,
                    int64_t winner) {
        const int64_t n = tree.size / L::count, width = dim() + 1;
        const double* box = tree.boxes + node * 2 * dim();
        const double mass = tree.moments[node * width + dim()];
        const V* states = (const V*)tree.states + block * width * n;
        scores.resize(count), gains.resize(BACKWARD ? count : 0);
        bool gentle = tree.rows > 0;
        for (int64_t k = 0; k < count; k++) {
            scores[k] = localise(planes, sites[k], winner, box, LOG2E);
            if (BACKWARD) gains[k] = localise(cotangent, sites[k], winner, box, 1);
            gentle &= peak(scores[k]) <= (L::wide ? 600 : 50);
        }
        if (gentle) return factored<BACKWARD>(states, sites, count, box, mass);

        scratch.resize(std::max<size_t>(scratch.size(), (count + 2) * tree.size + 64));
        V *scale = L::aligned(scratch.data()), *mean = scale + n, *shares = mean + n;
        directly(states, n, count, scale, shares);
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
            credit(sites[k], box, mass, held, sums);
        }
    }

    // Returns the number of (block, site) pairs that take work.
    INLINE int64_t run(int64_t sites, int64_t first, int64_t last) {
        kept.resize(4 * sites);
        for (int32_t site = 0; site < sites; site++) kept[site] = site;
        std::vector<Task> tasks = {{0, 0, tree.blocks, 0, sites}};
        tasks.reserve(64);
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

template <class T>
struct WalkJob {
    const Tree& tree;
    const double *planes, *cotangent;
    double* out;  // without it, the walk only counts
    int64_t sites, first, last;

    template <int BYTES, bool QUICK>
    INLINE int64_t run() const {
        if constexpr (QUICK) {
            if (tree.dim == 2) return Walk<T, 2, BYTES>{tree, planes, cotangent, out}.run(sites, first, last);
            if (tree.dim == 3) return Walk<T, 3, BYTES>{tree, planes, cotangent, out}.run(sites, first, last);
        }
        return Walk<T, 0, BYTES>{tree, planes, cotangent, out}.run(sites, first, last);
    }
};
