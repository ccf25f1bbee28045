// The inverse error function, which turns uniform random numbers into Gaussian ones. XLA's calls
// the C library's logarithm for each element.
//
// With q = 1 - x^2, erfinv(x) / x is a smooth function of the fourth root of q. A Chebyshev series
// of it, fitted at first use, serves all but the tails. Those are solved by Newton's method.

#include <array>

#include "elementwise.h"

namespace jaxmesh {
namespace {

// erfinv(x), for x = sqrt(1 - q) > 0. The logarithm of erfc is concave, so Newton's steps converge.
template <class Wide>
Wide solve_erfc(Wide q) {
  const Wide wanted = q / (1 + std::sqrt(1 - q));
  Wide y = std::sqrt(-std::log(q));
  for (int step = 0; step < 6; ++step) {
    const Wide tail = std::erfc(y);
    y += std::log(tail / wanted) * tail * std::exp(y * y) * std::sqrt(Wide(kPi)) / 2;
  }
  return y;
}

class ErfSeries {
 public:
  static constexpr double kLeastRoot = 0.25;
  static constexpr double kLeast = square(square(kLeastRoot));

  ErfSeries() {
    const long double pi = std::acos(-1.0L);
    std::array<long double, kTerms> sums{};
    for (int node = 0; node < kTerms; ++node) {
      const long double angle = pi * (node + 0.5L) / kTerms;
      const long double q = square(square(kCentre + kRadius * std::cos(angle)));
      const long double value = solve_erfc(q) / std::sqrt(1 - q);
      for (int k = 0; k < kTerms; ++k) sums[k] += value * std::cos(k * angle);
    }
    for (int k = 0; k < kTerms; ++k) coefficients_[k] = double(sums[k] * (k ? 2 : 1) / kTerms);
  }

  // erfinv(x) / x for q of at least `kLeast`, by Clenshaw's recurrence.
  [[gnu::always_inline]] Real operator()(Real q) const {
    const Real t = (root(root(q)) - kCentre) * (1 / kRadius);
    Real next{}, after{};
#pragma GCC unroll 32
    for (int k = kTerms - 1; k > 0; --k) {
      after = std::exchange(next, 2 * t * next + (coefficients_[k] - after));
    }
    return t * next + (coefficients_[0] - after);
  }

 private:
  static constexpr int kTerms = 32;
  static constexpr double kCentre = (1 + kLeastRoot) / 2, kRadius = (1 - kLeastRoot) / 2;
  std::array<double, kTerms> coefficients_;
};

template <class T>
void inverse_erf(const Call& call) {
  static const ErfSeries series;
  const bool accurate = call.option("accurate");
  elementwise<T, T>(
      call, [](Real x) { return x * series(1 - x * x); },
      [](T x) { return x * x > 1 - ErfSeries::kLeast; },
      [accurate](T x) {
        // Far out in a tail the rounding of x^2 shows. Older versions of JAX round it, and so must
        // this, if a seed is to give the same numbers.
        const volatile T rounded = x * x;
        const double q = accurate ? (1.0 - x) * (1.0 + x) : 1.0 - rounded;
        return T(std::copysign(solve_erfc(q), x));
      });
}

}  // namespace

JAXMESH_KERNEL(inverse_erf)

}  // namespace jaxmesh
