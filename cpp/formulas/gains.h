// When light may be run backwards through a mesh, so that a gradient need not store it. Loss makes
// the inverse of a cell amplify rounding.

#pragma once

#include "formulas/complex.h"

namespace jaxmesh {

// Bounds on the squared singular values of a column of cells.
template <class T>
struct Gains {
  T least = 1, most = 1;

  // By Gershgorin's discs of B^H B.
  ANYWHERE void include(const Block<T>& b) {
    const T left = abs2(b.a) + abs2(b.c), right = abs2(b.b) + abs2(b.d);
    const Complex<T> overlap = conj(b.a) * b.b + conj(b.c) * b.d;
    const T radius = std::abs(overlap.re) + std::abs(overlap.im);
    least = lesser(least, lesser(left, right) - radius);
    most = greater(most, greater(left, right) + radius);
  }

  // The factor by which the column may raise the power of an error, against that of the light.
  ANYWHERE T growth() const { return least > 0 ? most / least : T(INFINITY); }
};

// Whether undoing these columns costs at most three digits, or one in single precision.
template <class T>
ANYWHERE bool is_invertible(const T* growths, Index begin, Index end) {
  T growth = 1;
  for (Index column = begin; column < end; ++column) growth *= growths[column];
  return growth <= square<T>(sizeof(T) == 8 ? 1000 : 10);
}

}  // namespace jaxmesh
