// What lies round a kernel in a training step: from sites to planes, from moments to means, the
// penalty, and the same backwards. In Python these small steps would take longer than the kernel.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "lanes.h"

struct Setting {
    int64_t dim, wide;  // `wide` if the parameters are doubles
    double least;       // a lighter cell counts as empty
    const double *centre, *low, *high;
};

// The forward pass leaves this for the backward one.
struct Notes {
    const int64_t count, dim, width = dim + 1;
    double* const planes;                        // (count, dim + 1), over ε
    double* const moments = planes + count * width;
    double* const columns = moments + count * width;  // (dim + 1, count): centred sites, then masses
    double* const pushes = columns + count * width;   // (dim + 1, count): the repulsion's gradient in those
};

// The gradient of Σ_{i≠j} m_i m_j / |x_i − x_j|², for the sites from `first` to `last`.
struct RepulsionJob {
    const Notes& notes;
    int64_t first, last;

    template <int BYTES, bool>
    INLINE int64_t run() const {
        using L = Lanes<double, BYTES>;
        using V = typename L::V;
        const int64_t count = notes.count, dim = notes.dim, n = (count + L::count - 1) / L::count;
        std::vector<double> memory(((dim + 2) * n + 4) * L::count + 8);
        V *columns = L::aligned(memory.data()), *masses = columns + dim * n, *rates = masses + n;
        for (int64_t j = 0; j <= dim; j++)
            std::copy_n(notes.columns + j * count, count, (double*)(columns + j * n));
        for (int64_t i = first; i < last; i++) {
            const double* own = notes.columns + i;
            const double mass = own[dim * count];
            if (!(mass > 0)) continue;  // an empty cell adds nothing
            ((double*)masses)[i] = 0;
            V near = {};
            for (int64_t v = 0; v < n; v++) {
                V squares = {};
                for (int64_t j = 0; j < dim; j++) {
                    const V apart = columns[j * n + v] - own[j * count];
                    squares += apart * apart;
                }
                const V inverse = masses[v] > 0 ? 1 / squares : V{};
                near += masses[v] * inverse;
                rates[v] = masses[v] * inverse * inverse;
            }
            ((double*)masses)[i] = mass;
            notes.pushes[dim * count + i] = 2 * L::total(near);
            for (int64_t j = 0; j < dim; j++) {
                V pull = {};
                for (int64_t v = 0; v < n; v++) pull += rates[v] * (columns[j * n + v] - own[j * count]);
                notes.pushes[j * count + i] = 4 * mass * L::total(pull);
            }
        }
        return 0;
    }
};

// Returns false if a site is not finite, or a weight is NaN or +∞.
template <class P>
bool to_planes(const Setting& setting, const Notes& notes, const P* sites, const P* weights, double eps) {
    bool finite = true;
    for (int64_t i = 0; i < notes.count; i++) {
        double offset = weights[i];
        for (int64_t j = 0; j < notes.dim; j++) {
            const double x = notes.columns[j * notes.count + i] = sites[i * notes.dim + j] - setting.centre[j];
            notes.planes[i * notes.width + j] = 2 * x / eps;
            offset -= x * x;
            finite &= std::isfinite(x);
        }
        finite &= offset < INFINITY;
        notes.planes[i * notes.width + notes.dim] = std::max(offset / eps, -1e30);
    }
    return finite;
}

template <class P>
void to_cells(const Setting& setting, const Notes& notes, P* masses, P* means) {
    for (int64_t i = 0; i < notes.count; i++) {
        const double* row = notes.moments + i * notes.width;
        const double mass = notes.columns[notes.dim * notes.count + i] = row[notes.dim];
        masses[i] = P(mass);
        for (int64_t j = 0; j < notes.dim; j++) {
            const double mean = setting.centre[j] + (mass > setting.least ? row[j] / mass : 0);
            means[i * notes.dim + j] = P(std::clamp(mean, setting.low[j], setting.high[j]));
        }
    }
}

// The penalty, but for E|y|².
inline double penalty(const Notes& notes) {
    double total = 0;
    for (int64_t i = 0; i < notes.count; i++) {
        const double* row = notes.moments + i * notes.width;
        total += row[notes.dim] * notes.pushes[notes.dim * notes.count + i] / 2;
        for (int64_t j = 0; j < notes.dim; j++) {
            const double x = notes.columns[j * notes.count + i];
            total += x * (row[notes.dim] * x - 2 * row[j]);
        }
    }
    return total;
}

// The cotangent of the moments, (count, dim + 1).
template <class P>
void to_cotangent(const Setting& setting, const Notes& notes, const P* of_masses, const P* of_means,
                  double of_penalty, double* out) {
    for (int64_t i = 0; i < notes.count; i++) {
        const double *row = notes.moments + i * notes.width, mass = row[notes.dim];
        const double inverse = mass > setting.least ? 1 / mass : 0;
        double level = of_masses[i] + (of_penalty ? of_penalty * notes.pushes[notes.dim * notes.count + i] : 0);
        for (int64_t j = 0; j < notes.dim; j++) {
            const double slope = of_means[i * notes.dim + j] * inverse, x = notes.columns[j * notes.count + i];
            out[i * notes.width + j] = slope - 2 * of_penalty * x;
            level += of_penalty * x * x - slope * row[j] * inverse;
        }
        out[i * notes.width + notes.dim] = level;
    }
}

template <class P>
void to_gradients(const Notes& notes, const double* pulled, double eps, double of_penalty, P* of_sites,
                  P* of_weights) {
    for (int64_t i = 0; i < notes.count; i++) {
        const double *row = notes.moments + i * notes.width, *own = pulled + i * notes.width;
        of_weights[i] = P(own[notes.dim] / eps);
        for (int64_t j = 0; j < notes.dim; j++) {
            const double x = notes.columns[j * notes.count + i];
            const double direct = 2 * (row[notes.dim] * x - row[j]) + notes.pushes[j * notes.count + i];
            of_sites[i * notes.dim + j] =
                P(2 * (own[j] - x * own[notes.dim]) / eps + (of_penalty ? of_penalty * direct : 0));
        }
    }
}
