// From angles to unit complex numbers and back, a vector at a time, where XLA calls the C library
// for each element. Both reduce the argument and sum a Taylor series, in double precision.

#include "cpu/elementwise.h"
#include "cpu/phasor.h"

namespace jaxmesh {
namespace {

using Integer = decltype(Real{} < Real{});

Real magnitude(Real x) { return x < 0 ? -x : x; }

Integer has_minus_sign(Real x) { return reinterpret_cast<Integer>(x) < 0; }

// Beyond this, and for infinities and NaNs, the C library takes over.
constexpr double kLargestAngle = 1e5;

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
      [](Real angle) { return !(magnitude(angle) <= kLargestAngle); },
      [](T angle) { return Complex<T>{std::cos(angle), std::sin(angle)}; });
}

template <class T>
void argument(const Call& call) {
  elementwise<Complex<T>, T>(
      call, [](Lanes<double> z) { return arctangent(z); },
      [](Lanes<double> z) { return !(abs2(z) > 1e-300 && abs2(z) < 1e300); },
      [](Complex<T> z) { return std::atan2(z.im, z.re); });
}

}  // namespace

JAXMESH_KERNEL(phasor)
JAXMESH_KERNEL(argument)

}  // namespace jaxmesh
