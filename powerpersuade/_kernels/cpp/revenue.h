// The monopolist's revenue and its gradient, by the formulas of _payoffs/monopolist.py. In torch,
// their many small operations take as long as a kernel does.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

// A number with its slopes in N inputs.
template <int N>
struct Dual {
    double value = 0;
    std::array<double, N> slopes{};

    Dual(double constant = 0) : value(constant) {}
    static Dual input(double value, int number) {
        Dual x(value);
        x.slopes[number] = 1;
        return x;
    }
    static Dual chained(double value, const Dual& a, double of_a, const Dual& b, double of_b) {
        Dual x(value);
        for (int k = 0; k < N; k++) x.slopes[k] = of_a * a.slopes[k] + of_b * b.slopes[k];
        return x;
    }
    friend Dual operator+(const Dual& a, const Dual& b) { return chained(a.value + b.value, a, 1, b, 1); }
    friend Dual operator-(const Dual& a, const Dual& b) { return chained(a.value - b.value, a, 1, b, -1); }
    friend Dual operator*(const Dual& a, const Dual& b) {
        return chained(a.value * b.value, a, b.value, b, a.value);
    }
    friend Dual operator/(const Dual& a, const Dual& b) {
        const double quotient = a.value / b.value;
        return chained(quotient, a, 1 / b.value, b, -quotient / b.value);
    }
    // At a tie, these follow their first argument.
    friend Dual lesser(const Dual& a, const Dual& b) { return b.value < a.value ? b : a; }
    friend Dual greater(const Dual& a, const Dual& b) { return b.value > a.value ? b : a; }
    friend Dual positive(const Dual& a) { return a.value <= 0 ? Dual(0) : a; }
};

constexpr int MOST_PRODUCTS = 4;  // for which two Gauss points are exact

template <int D, class X>
X unit_demand(const X* qualities, const X* prices) {
    X tops[D];
    int order[D];
    for (int i = 0; i < D; i++) tops[i] = positive(qualities[i] - prices[i]), order[i] = i;
    for (int i = 1; i < D; i++)
        for (int j = i; j && tops[order[j]].value < tops[order[j - 1]].value; j--) std::swap(order[j], order[j - 1]);
    X total, start;
    for (int piece = 0; piece < D; piece++) {  // the products from `piece` on compete in it
        const X width = tops[order[piece]] - start;
        for (double node : {0.21132486540518713, 0.78867513459481287}) {
            X below = 1, rates;
            for (int rank = piece; rank < D; rank++) {
                const int i = order[rank];
                const X paid = start + width * node + prices[i];
                below = below * (paid / (tops[i] + prices[i]));
                rates = rates + prices[i] / paid;
            }
            total = total + width * 0.5 * below * rates;
        }
        start = tops[order[piece]];
    }
    return total;
}

template <class X>
X with_surcharge(const X* qualities, const X* prices, const X& delta) {
    X tops[2], capped[2];
    for (int i : {0, 1}) tops[i] = positive(qualities[i] - prices[i]), capped[i] = lesser(tops[i], delta);
    const X shared = lesser(capped[0], capped[1]);
    X total = (prices[0] + prices[1] + delta) * (tops[0] - capped[0]) * (tops[1] - capped[1]);
    for (int i : {0, 1})
        total = total + prices[i] * (prices[1 - i] * tops[i] + shared * shared * 0.5 + capped[1 - i] * (tops[i] - shared));
    return total / ((tops[0] + prices[0]) * (tops[1] + prices[1]));
}

template <class X>
X with_discount(const X* qualities, const X* prices, const X& delta) {
    const X bundle = prices[0] + prices[1] + delta;
    const X extra[2] = {positive(prices[0] + delta), positive(prices[1] + delta)};
    const X leg = bundle - extra[0] - extra[1];
    X start[2], end[2], overshoot = X(0) - leg;
    for (int i : {0, 1}) {
        start[i] = extra[i] / greater(qualities[i], extra[i]);
        end[i] = (extra[i] + leg) / greater(qualities[i], extra[i] + leg);
        overshoot = overshoot + (end[i] - start[i]) * qualities[i];
    }
    X corner = 0.5, total;
    for (int i : {0, 1}) {
        corner = corner * lesser(positive(overshoot) / qualities[i], 1);
        total = total + prices[i] * (1 - end[i]) * start[1 - i];
    }
    corner = (end[0] - start[0]) * (end[1] - start[1]) - corner;
    return total + bundle * ((1 - start[0]) * (1 - start[1]) - corner);
}

// `market` has the D prices, then Δ if there are bundles. Each row of `slopes` has those in the D
// qualities. No price or quality in a bundle counts as less than `floor`.
template <int D, class P>
void revenues(const P* means, int64_t count, const double* market, bool bundles, double floor, P* values,
              P* slopes) {
    using X = Dual<D>;
    X prices[D], qualities[D];
    for (int i = 0; i < D; i++) prices[i] = std::max(market[i], floor);
    for (int64_t row = 0; row < count; row++) {
        for (int i = 0; i < D; i++) qualities[i] = X::input(means[row * D + i], i);
        X revenue;
        if (!bundles) revenue = unit_demand<D>(qualities, prices);
        else if constexpr (D == 2) {
            for (X& quality : qualities) quality = greater(quality, floor);
            revenue = market[2] >= 0 ? with_surcharge(qualities, prices, X(market[2]))
                                     : with_discount(qualities, prices, X(market[2]));
        }
        values[row] = P(revenue.value);
        for (int i = 0; i < D; i++) slopes[row * D + i] = P(revenue.slopes[i]);
    }
}
