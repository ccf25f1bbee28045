// The formulas of `jaxmesh/_model/mzi.py`, for one MZI or for one in each lane.

#pragma once

#include "complex.h"

namespace jaxmesh {

// The block of an MZI with these two arms, at `inner = e^{i theta}`.
template <class T>
Block<T> block_at(const Block<T>& lower, const Block<T>& upper, Complex<T> inner) {
  return {multiply_add(upper.a, inner, lower.a), multiply_add(upper.b, inner, lower.b),
          multiply_add(upper.c, inner, lower.c), multiply_add(upper.d, inner, lower.d)};
}

// `e^{i delta}` for `tan^2(delta / 2) = towards / away`, a negative power counting as zero.
template <class T>
Complex<T> turn(T towards, T away) {
  Complex<T> half{safe_sqrt(away), safe_sqrt(towards)};
  half.re = half.re + half.im == 0 ? T{} + 1 : half.re;
  return half * half * (1 / abs2(half));
}

// Whether `turn` had to drop a power more negative than rounding explains.
template <class T>
auto falls_short(T towards, T away) {
  const auto rounding = kEpsilon<T> * std::sqrt(kEpsilon<T>);
  return (towards < away ? towards : away) < -rounding * (towards + away);
}

}  // namespace jaxmesh
