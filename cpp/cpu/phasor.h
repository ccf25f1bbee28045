// Sines and cosines of a vector of angles: the argument is reduced, and a Taylor series summed.

#pragma once

#include <array>

#include "cpu/lanes.h"

namespace jaxmesh {

// The coefficients of x^(first + 2k): (-1)^k over that power, or over its factorial.
template <int Terms, class T = double>
constexpr std::array<T, Terms> alternating(int first, bool factorial) {
  std::array<T, Terms> coefficients{};
  for (int k = 0; k < Terms; ++k) {
    double divisor = factorial ? 1 : first + 2 * k;
    for (int i = 2; factorial && i <= first + 2 * k; ++i) divisor *= i;
    coefficients[k] = static_cast<T>((k % 2 ? -1 : 1) / divisor);
  }
  return coefficients;
}

template <class V, std::size_t Terms>
V polynomial(const std::array<Element<V>, Terms>& coefficients, V x) {
  V sum{};
#pragma GCC unroll 32
  for (std::size_t k = 1; k <= Terms; ++k) sum = sum * x + coefficients[Terms - k];
  return sum;
}

// For angles up to 1e5 in double precision, and up to 1e3 in single.
template <class V, class T = Element<V>>
[[gnu::always_inline]] inline Complex<V> cosine_and_sine(V angle) {
  constexpr bool kDouble = sizeof(T) == 8;
  // Adding this rounds to a whole number, and leaves that number in the lowest bits.
  constexpr T kRounder = kDouble ? 0x1.8p52 : 0x1.8p23;
  constexpr T kTwoOverPi = static_cast<T>(0x1.45f306dc9c883p-1);
  const V shifted = angle * kTwoOverPi + kRounder, quarters = shifted - kRounder;
  // pi / 2 in three pieces. The first two are so short that their products are exact.
  constexpr T kFirst = kDouble ? 0x1.921fb544p0 : 0x1.92p0;
  constexpr T kSecond = kDouble ? 0x1.0b4611a6p-34 : 0x1.fb4p-12;
  constexpr T kThird = kDouble ? 0x1.3198a2e037073p-69 : 0x1.4442d2p-24;
  const V x = angle - quarters * kFirst - quarters * kSecond - quarters * kThird;

  static constexpr auto kCosine = alternating<(kDouble ? 9 : 5), T>(0, true);
  static constexpr auto kSine = alternating<(kDouble ? 8 : 4), T>(3, true);
  const V cosine = polynomial(kCosine, x * x), sine = x - x * x * x * polynomial(kSine, x * x);
  const auto quadrant = reinterpret_cast<decltype(x < x)>(shifted);
  const V re = (quadrant & 1) != 0 ? -sine : cosine, im = (quadrant & 1) != 0 ? cosine : sine;
  return {(quadrant & 2) != 0 ? -re : re, (quadrant & 2) != 0 ? -im : im};
}

}  // namespace jaxmesh
