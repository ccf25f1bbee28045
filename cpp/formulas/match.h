// The setting that brings an MZI nearest to a block: `_match` in `jaxmesh/_optics/realise.py`.

#pragma once

#include "formulas/mzi.h"

namespace jaxmesh {

template <class V>
struct Ratio {
  Complex<V> inner;
  Block<V> given;  // by the MZI, at that `inner`
  Mask<V> unreachable;
};

// The splitting ratio nearest to these two powers. `guide` is as for `Arms::through`.
template <class V, class Guide>
[[gnu::always_inline]] ANYWHERE inline Ratio<V> match_ratio(V bar_power, V cross_power,
                                                            Arms<V> arms, bool has_guides,
                                                            Guide guide) {
  Complex<V> most_cross{arms.lower.a.re * arms.upper.a.re > 0 ? V{} - 1 : V{} + 1, V{}};
  if (has_guides) {
    arms = arms.through(guide);
    most_cross = unit(-arms.lower.a * conj(arms.upper.a));
  }
  const V bar = bar_power - abs2(arms.at(most_cross).a);
  const V cross = cross_power - abs2(arms.at(-most_cross).b);
  Complex<V> inner = most_cross * turn(bar, cross);
  return {inner, arms.at(inner), falls_short(bar, cross)};
}

// The factors that are then missing on the upper input, and on the two outputs. The lower
// output's must still be multiplied by the determinant that is wanted.
template <class V>
struct Missing {
  Complex<V> before;
  Pair<V> after;
};

template <class V>
[[gnu::always_inline]] ANYWHERE inline Missing<V> match_phases(Pair<V> wanted,
                                                               const Block<V>& given) {
  Complex<V> a = wanted.upper, b = wanted.lower;
  Complex<V> left = unit(a) * conj(unit(given.a)), right = unit(b) * conj(unit(given.b));
  // The phase of a dark path is free, and is left as it comes.
  constexpr Element<V> kDark = square(2 * kEpsilon<V>);
  Complex<V> first = select(abs2(a) < kDark, right, left);
  Complex<V> second = select(abs2(b) < kDark, left, right);
  return {first * conj(second), {second, conj(given.determinant() * first)}};
}

}  // namespace jaxmesh
