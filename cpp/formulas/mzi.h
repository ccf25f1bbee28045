// The formulas of `jaxmesh/_model/mzi.py`, for one MZI or for one in each lane.

#pragma once

#include "formulas/complex.h"

namespace jaxmesh {

template <class T>
struct Arms {
  Block<T> lower, upper;

  // From the phasors of the two splitters' angles.
  ANYWHERE static Arms between(Complex<T> first, Complex<T> second) {
    const Complex<T> straight{second.re * first.re, T{}}, twice{-second.im * first.im, T{}};
    const Complex<T> early{T{}, second.re * first.im}, late{T{}, second.im * first.re};
    return {{twice, late, early, straight}, {straight, early, late, twice}};
  }

  // With the factors `guide(0)` to `guide(3)` on the four waveguides.
  template <class Guide>
  ANYWHERE Arms through(Guide guide) const {
    return {lower.driven(guide(1) * guide(2), guide(1) * guide(3)),
            upper.driven(guide(0) * guide(2), guide(0) * guide(3))};
  }

  ANYWHERE Block<T> at(Complex<T> inner) const {
    return {multiply_add(upper.a, inner, lower.a), multiply_add(upper.b, inner, lower.b),
            multiply_add(upper.c, inner, lower.c), multiply_add(upper.d, inner, lower.d)};
  }
};

// `e^{i delta}` for `tan^2(delta / 2) = towards / away`, a negative power counting as zero.
template <class T>
ANYWHERE Complex<T> turn(T towards, T away) {
  Complex<T> half{safe_sqrt(away), safe_sqrt(towards)};
  half.re = half.re + half.im == 0 ? T{} + 1 : half.re;
  return half * half * (1 / abs2(half));
}

// Whether `turn` had to drop a power more negative than rounding explains.
template <class T>
ANYWHERE auto falls_short(T towards, T away) {
  const auto rounding = kEpsilon<T> * std::sqrt(kEpsilon<T>);
  return lesser(towards, away) < -rounding * (towards + away);
}

}  // namespace jaxmesh
