// What the MZIs can reach: the `floors` of `_eliminate` in `jaxmesh/_optics/decompose.py`.

#pragma once

#include "formulas/draws.h"
#include "formulas/mzi.h"
#include "formulas/rotation.h"

namespace jaxmesh {

// The row nearest to `wanted` whose two powers are at least these.
template <class V>
ANYWHERE Pair<V> within_reach(Pair<V> wanted, V least_upper, V least_lower) {
  const auto clipped = [](Complex<V> z, V least, V other) {
    return unit(z) * safe_sqrt(lesser(greater(abs2(z), least), 1 - other));
  };
  return {clipped(wanted.upper, least_upper, least_lower),
          clipped(wanted.lower, least_lower, least_upper)};
}

// The floors of one MZI. With 2 `rows` it has the first two, and with 3 it also ignores faint
// light.
template <class V>
struct Reach {
  Index rows;
  V upper, lower, ignored;

  [[gnu::always_inline]] ANYWHERE Pair<V> heeded(Pair<V> entries) const {
    return rows < 3 ? entries : unless_fainter(entries, ignored);
  }

  [[gnu::always_inline]] ANYWHERE Pair<V> reached(Pair<V> wanted, Mask<V>& unreachable) const {
    if (rows == 0) return wanted;
    const V cross = abs2(wanted.upper) - upper, bar = abs2(wanted.lower) - lower;
    const auto clipped = lesser(cross, bar) < 0;
    if (__builtin_expect(!any(clipped), 1)) return wanted;
    unreachable += falls_short(bar, cross) & 1;
    const Pair<V> nearest = within_reach(wanted, upper, lower);
    return {select(clipped, nearest.upper, wanted.upper),
            select(clipped, nearest.lower, wanted.lower)};
  }
};

template <class V>
struct Limits {
  Each<V, const Element<V>> floors;
  Index rows, size;

  [[gnu::always_inline]] ANYWHERE Reach<V> operator[](Index k) const {
    if (rows == 0) return {0, V{}, V{}, V{}};
    return {rows, floors[k], floors[size + k], rows < 3 ? V{} : floors[2 * size + k]};
  }
};

}  // namespace jaxmesh
