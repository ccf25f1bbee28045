// The arrays of a batch, as a formula reads them: for one draw, or for a draw in each lane.

#pragma once

#include "formulas/complex.h"

namespace jaxmesh {

template <class T>
struct Batch {
  T* data;
  Index stride;

  ANYWHERE T* operator[](Index item) const { return data + item * stride; }
};

template <class V>
constexpr int kDraws = sizeof(V) / sizeof(Element<V>);

// An array of `X` for each draw, read and written as one array of values.
template <class V, class X>
struct Each {
  X* of[kDraws<V>];

  [[gnu::always_inline]] ANYWHERE auto operator[](Index i) const {
    if constexpr (kIsNumber<X>) {
      return collect<V>([&](int draw) { return Complex<X>{of[draw][i], 0}; }).re;
    } else {
      return collect<V>([&](int draw) { return of[draw][i]; });
    }
  }

  template <class Value>
  [[gnu::always_inline]] ANYWHERE void set(Index i, Value value) const {
    UNROLL(16)
    for (int draw = 0; draw < kDraws<V>; ++draw) {
      if constexpr (!kIsNumber<X>) {
        of[draw][i] = lane(value, draw);
      } else if constexpr (kIsNumber<V>) {
        of[draw][i] = X(value);
      } else {
        of[draw][i] = X(value[draw]);
      }
    }
  }
};

// Some neighbouring items of a batch. Lanes that are left over repeat the last.
template <class V>
struct Draws {
  using Value = V;
  Index first, last;

  template <class X>
  ANYWHERE Each<V, X> operator()(Batch<X> batch) const {
    Each<V, X> each;
    for (int draw = 0; draw < kDraws<V>; ++draw) each.of[draw] = batch[lesser(first + draw, last)];
    return each;
  }
};

}  // namespace jaxmesh
