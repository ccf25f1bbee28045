// Complex numbers, one in each lane of a vector.

#pragma once

#include <algorithm>

#include "cpu/vector.h"
#include "formulas/complex.h"

namespace jaxmesh {

template <class T>
using Lanes = Complex<Vector<T>>;

// From `count` numbers as NumPy keeps them into lanes, with zeros to fill the last vector.
template <class T>
void load_lanes(const Complex<T>* values, Index count, Lanes<T>* out) {
  for (; count >= kLanes<T>; count -= kLanes<T>, values += kLanes<T>, ++out) {
    Lanes<T> z{load_vector<T>(values), load_vector<T>(values + kLanes<T> / 2)};
    unzip(z.re, z.im, LaneNumbers<T>());
    *out = z;
  }
  if (count > 0) *out = Lanes<T>{};
  for (Index i = 0; i < count; ++i) set_lane(*out, i, values[i]);
}

template <class T>
void store_lanes(const Lanes<T>* lanes, Index count, Complex<T>* out) {
  for (; count >= kLanes<T>; count -= kLanes<T>, out += kLanes<T>, ++lanes) {
    Lanes<T> z = *lanes;
    zip(z.re, z.im, LaneNumbers<T>());
    store_vector<T>(z.re, out);
    store_vector<T>(z.im, out + kLanes<T> / 2);
  }
  for (Index i = 0; i < count; ++i) out[i] = lane(*lanes, i);
}

// Add the block in every lane of `g` to `sum`.
template <class T>
[[gnu::always_inline]] inline void add_lanes(Block<Vector<T>> g, Block<T>& sum) {
  Vector<T> parts[] = {g.a.re, g.a.im, g.b.re, g.b.im, g.c.re, g.c.im, g.d.re, g.d.im};
  sum_lanes(parts);

  constexpr int kAtOnce = std::min(8, kLanes<T>);
  for (int i = 0; i < 8; i += kAtOnce) {
    char* const place = reinterpret_cast<char*>(&sum) + i * sizeof(T);
    Vector<T> total{};
    std::memcpy(&total, place, kAtOnce * sizeof(T));
    total += parts[i];
    std::memcpy(place, &total, kAtOnce * sizeof(T));
  }
}

}  // namespace jaxmesh
