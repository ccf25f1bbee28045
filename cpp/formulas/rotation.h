// The rotation that clears one of two entries: see `jaxmesh/_optics/schedule.py`.

#pragma once

#include "formulas/complex.h"

namespace jaxmesh {

template <class V>
ANYWHERE auto is_rounding(Complex<V> z) {
  return abs2(z) <= square(4 * kEpsilon<V>);
}

// Two entries scaled to unit length. Rounding counts as zero, and two zeros ask for bar.
template <class V>
[[gnu::always_inline]] ANYWHERE inline Pair<V> direction(Pair<V> entries) {
  auto [upper, lower] = entries;
  if (const auto no_upper = is_rounding(upper), no_lower = is_rounding(lower);
      __builtin_expect(any(no_upper | no_lower), 0)) {
    upper = unless(no_upper, upper);
    lower = select(no_upper & no_lower, from_real<V>(1), unless(no_lower, lower));
  }
  const V scale = inverse_root(abs2(upper) + abs2(lower));
  return {upper * scale, lower * scale};
}

template <class V>
ANYWHERE Pair<V> unless_fainter(Pair<V> entries, V power) {
  const auto fainter = abs2(entries.upper) + abs2(entries.lower) < power;
  return {unless(fainter, entries.upper), unless(fainter, entries.lower)};
}

// The block that sends the unit vector `row` to (0, 1): `rotation(row).conj()`.
template <class V>
struct Undo {
  Pair<V> row;

  template <class U>
  ANYWHERE Pair<U> operator*(const Pair<U>& x) const {
    const auto [u, l] = row;
    const auto [a, b] = x;
    return {{-(u.re * b.re) + (u.im * b.im + (l.re * a.re - l.im * a.im)),
             -(u.re * b.im) - (u.im * b.re - (l.re * a.im + l.im * a.re))},
            {l.re * b.re + (l.im * b.im + (u.re * a.re + u.im * a.im)),
             l.re * b.im - (l.im * b.re - (u.re * a.im - u.im * a.re))}};
  }

  template <class U>
  ANYWHERE void mix(Complex<U>& upper, Complex<U>& lower) const {
    Pair<U> mixed = *this * Pair<U>{upper, lower};
    upper = mixed.upper;
    lower = mixed.lower;
  }

  ANYWHERE Undo inverse() const { return {{-row.upper, conj(row.lower)}}; }
};

}  // namespace jaxmesh
