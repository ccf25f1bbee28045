// From angles to unit complex numbers and back, a vector at a time, where XLA calls the C library
// for each element. Both reduce the argument and sum a Taylor series, in double precision.

#include <algorithm>
#include <array>

#include "call.h"

namespace jaxmesh {
namespace {

using Real = Vector<double>;
using Integer = decltype(Real{} < Real{});

constexpr int kCount = kLanes<double>;
constexpr double kPi = 3.141592653589793;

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

// Call `convert(in, out, count)` on at most one vector's worth of values at a time.
template <class In, class Out, class Convert>
void elementwise(const Call& call, Convert convert) {
  const Index size = call.length(0, 0), parts = call.option("parts");
  const auto in = call.input<In>(0, {size});
  const auto out = call.result<Out>(0, {size});
  call.for_each(parts, [&](Index item, Index part, Workspace&) {
    const Index end = size * (part + 1) / parts;
    Index i = size * part / parts;
    for (; i + kCount <= end; i += kCount) convert(in[item] + i, out[item] + i, kCount);
    if (i < end) convert(in[item] + i, out[item] + i, end - i);
  });
}

template <class T>
void phasor(const Call& call) {
  elementwise<T, Complex<T>>(call, [](const T* angles, Complex<T>* out, Index count) {
    Real angle{};
    for (Index i = 0; i < count; ++i) angle[i] = angles[i];
    Lanes<double> z = cosine_and_sine(angle);
    for (Index i = 0; i < count; ++i) {
      out[i] = std::abs(angles[i]) <= kLargestAngle
                   ? Complex<T>{T(z.re[i]), T(z.im[i])}
                   : Complex<T>{std::cos(angles[i]), std::sin(angles[i])};
    }
  });
}

template <class T>
void argument(const Call& call) {
  elementwise<Complex<T>, T>(call, [](const Complex<T>* values, T* out, Index count) {
    Lanes<double> z{};
    for (Index i = 0; i < count; ++i) set_lane(z, i, {values[i].re, values[i].im});
    const Real angle = arctangent(z), power = abs2(z);
    for (Index i = 0; i < count; ++i) {
      out[i] = std::isnormal(power[i]) ? T(angle[i]) : std::atan2(values[i].im, values[i].re);
    }
  });
}

}  // namespace

JAXMESH_KERNEL(phasor)
JAXMESH_KERNEL(argument)

}  // namespace jaxmesh
