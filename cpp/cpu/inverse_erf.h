// The inverse error function, which turns uniform random numbers into Gaussian ones. XLA's calls
// the C library's logarithm for each element.
//
// With q = 1 - x^2, erfinv(x) / x is a smooth function of the fourth root of q. A polynomial in it,
// fitted at first use, serves all but the tails. Those are solved by Newton's method.

#pragma once

#include <array>

#include "cpu/elementwise.h"

namespace jaxmesh {

// erfinv(x), for x = sqrt(1 - q) > 0. The logarithm of erfc is concave, so Newton's steps converge.
template <class Wide>
Wide solve_erfc(Wide q, int steps) {
  const Wide wanted = q / (1 + std::sqrt(1 - q));
  Wide y = std::sqrt(-std::log(q));
  for (int step = 0; step < steps; ++step) {
    const Wide tail = std::erfc(y);
    y += std::log(tail / wanted) * tail * std::exp(y * y) * std::sqrt(Wide(kPi)) / 2;
  }
  return y;
}

class ErfSeries {
 public:
  static constexpr double kLeastRoot = 0.25;
  static constexpr double kLeast = square(square(kLeastRoot));  // of q

  // A Chebyshev series, written out in powers. Its terms fall so fast that no digit is lost.
  ErfSeries() {
    using Terms = std::array<long double, kTerms>;
    const long double pi = std::acos(-1.0L);
    Terms weights{}, powers{}, chebyshev{1}, before{0, 1};
    for (int node = 0; node < kTerms; ++node) {
      const long double angle = pi * (node + 0.5L) / kTerms;
      const long double q = square(square(kCentre + kRadius * std::cos(angle)));
      const long double value = solve_erfc(q, 6) / std::sqrt(1 - q);
      for (int k = 0; k < kTerms; ++k) weights[k] += value * std::cos(k * angle);
    }
    for (int k = 0; k < kTerms; ++k) {
      for (int i = 0; i < kTerms; ++i) {
        powers[i] += weights[k] * (k ? 2 : 1) / kTerms * chebyshev[i];
        before[i] = (i ? 2 * chebyshev[i - 1] : 0) - before[i];
      }
      std::swap(chebyshev, before);
    }
    std::copy(powers.begin(), powers.end(), coefficients_.begin());
  }

  // Replace each fourth root of q by erfinv(x) / x. Several sums at once keep the arithmetic busy.
  template <int Count>
  [[gnu::always_inline]] void apply(Real (&t)[Count]) const {
    Real even[Count], odd[Count];
#pragma GCC unroll 8
    for (int i = 0; i < Count; ++i) {
      t[i] = (t[i] - kCentre) * (1 / kRadius);
      even[i] = Real{} + coefficients_[kTerms - 2], odd[i] = Real{} + coefficients_[kTerms - 1];
    }
#pragma GCC unroll 1
    for (int k = kTerms - 4; k >= 0; k -= 2) {
#pragma GCC unroll 8
      for (int i = 0; i < Count; ++i) {
        even[i] = even[i] * (t[i] * t[i]) + coefficients_[k];
        odd[i] = odd[i] * (t[i] * t[i]) + coefficients_[k + 1];
      }
    }
#pragma GCC unroll 8
    for (int i = 0; i < Count; ++i) t[i] = odd[i] * t[i] + even[i];
  }

 private:
  static constexpr int kTerms = 32;
  static constexpr double kCentre = (1 + kLeastRoot) / 2, kRadius = (1 - kLeastRoot) / 2;
  std::array<double, kTerms> coefficients_;
};

// Far out in a tail the rounding of x^2 shows. Older versions of JAX round it, and so must this
// unless it is to be `accurate`, if a seed is to give the same numbers.
template <class T>
double inverse_erf_in_tail(T x, bool accurate) {
  const volatile T rounded = x * x;
  const double q = accurate ? (1.0 - x) * (1.0 + x) : 1.0 - rounded;
  return std::copysign(solve_erfc(q, 4), x);
}

}  // namespace jaxmesh
