// From angles to unit complex numbers and back, a vector at a time, where XLA calls the C library
// for each element. Both reduce the argument and sum a Taylor series, in double precision.

#include <array>

#include "elementwise.h"

namespace jaxmesh {
namespace {

using Integer = decltype(Real{} < Real{});

// The coefficients of x^(first + 2k): (-1)^k over that power, or over its factorial.
template <int Terms>
constexpr std::array<double, Terms> alternating(int first, bool factorial) {
  std::array<double, Terms> coefficients{};
  for (int k = 0; k < Terms; ++k) {
    double divisor = factorial ? 1 : first + 2 * k;
    for (int i = 2; factorial && i <= first + 2 * k; ++i) divisor *= i;
    coefficients[k] = (k % 2 ? -1 : 1) / divisor;
  }
  return coefficients;
}

template <std::size_t Terms>
Real polynomial(const std::array<double, Terms>& coefficients, Real x) {
  Real sum{};
#pragma GCC unroll 32
  for (std::size_t k = 1; k <= Terms; ++k) sum = sum * x + coefficients[Terms - k];
  return sum;
}

Real magnitude(Real x) { return x < 0 ? -x : x; }

Integer has_minus_sign(Real x) { return reinterpret_cast<Integer>(x) < 0; }

// Beyond this, and for infinities and NaNs, the C library takes over.
constexpr double kLargestAngle = 1e5;

[[gnu::always_inline]] inline Lanes<double> cosine_and_sine(Real angle) {
  // Adding this rounds to a whole number, and leaves that number in the lowest bits.
  constexpr double kRounder = 0x1.8p52;
  const Real shifted = angle * (2 / kPi) + kRounder, quarters = shifted - kRounder;
  // pi / 2 in three pieces. The first two are so short that their products are exact.
  const Real x = angle - quarters * 0x1.921fb544p0 - quarters * 0x1.0b4611a6p-34 -
                 quarters * 0x1.3198a2e037073p-69;

  static constexpr auto kCosine = alternating<9>(0, true);
  static constexpr auto kSine = alternating<8>(3, true);
  const Real cosine = polynomial(kCosine, x * x), sine = x - x * x * x * polynomial(kSine, x * x);
  const Integer quadrant = reinterpret_cast<Integer>(shifted);
  const Real re = (quadrant & 1) != 0 ? -sine : cosine, im = (quadrant & 1) != 0 ? cosine : sine;
  return {(quadrant & 2) != 0 ? -re : re, (quadrant & 2) != 0 ? -im : im};
}

[[gnu::always_inline]] inline Real arctangent(Lanes<double> z) {
  const Real x = magnitude(z.re), y = magnitude(z.im);
  const Real low = y > x ? x : y, high = y > x ? y : x;
  // Measure from the axis or from the diagonal, whichever is within pi / 8.
  const Integer diagonal = low > 0.41421356237309503 * high;
  const Real t = (diagonal ? low - high : low) / (diagonal ? low + high : high);

  static constexpr auto kSeries = alternating<20>(3, false);
  Real angle = t - t * t * t * polynomial(kSeries, t * t);
  angle = diagonal ? angle + kPi / 4 : angle;
  angle = y > x ? kPi / 2 - angle : angle;
  angle = has_minus_sign(z.re) ? kPi - angle : angle;
  return has_minus_sign(z.im) ? -angle : angle;
}

template <class T>
void phasor(const Call& call) {
  elementwise<T, Complex<T>>(
      call, [](Real angle) { return cosine_and_sine(angle); },
      [](T angle) { return !(std::abs(angle) <= kLargestAngle); },
      [](T angle) { return Complex<T>{std::cos(angle), std::sin(angle)}; });
}

template <class T>
void argument(const Call& call) {
  elementwise<Complex<T>, T>(
      call, [](Lanes<double> z) { return arctangent(z); },
      [](Complex<T> z) { return !std::isnormal(abs2(z)); },
      [](Complex<T> z) { return std::atan2(z.im, z.re); });
}

}  // namespace

JAXMESH_KERNEL(phasor)
JAXMESH_KERNEL(argument)

}  // namespace jaxmesh
