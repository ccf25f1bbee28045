// What the MZIs can reach: the `floors` of `_eliminate` in `jaxmesh/_optics/decompose.py`.

#pragma once

#include "frame.h"
#include "mzi.h"

namespace jaxmesh {

inline Index rows_of_floors(const Call& call, int input) {
  const Index rows = call.length(input, 0);
  return rows == 3 ? 3 : rows ? 2 : 0;
}

// The row nearest to `wanted` whose two powers are at least these.
template <class V>
Pair<V> within_reach(Pair<V> wanted, V least_upper, V least_lower) {
  const auto clipped = [](Complex<V> z, V least, V other) {
    return unit(z) * safe_sqrt(lesser(greater(abs2(z), least), 1 - other));
  };
  return {clipped(wanted.upper, least_upper, least_lower),
          clipped(wanted.lower, least_lower, least_upper)};
}

template <class V>
struct Limits {
  Each<V, const Element<V>> floors;
  Index rows, size;

  [[gnu::always_inline]] Pair<V> heeded(Index k, Pair<V> entries) const {
    return rows < 3 ? entries : unless_fainter(entries, floors[2 * size + k]);
  }

  [[gnu::always_inline]] Pair<V> reached(Index k, Pair<V> wanted, Mask<V>& unreachable) const {
    if (rows == 0) return wanted;
    const V upper = floors[k], lower = floors[size + k];
    const V cross = abs2(wanted.upper) - upper, bar = abs2(wanted.lower) - lower;
    const auto clipped = lesser(cross, bar) < 0;
    if (__builtin_expect(!any(clipped), 1)) return wanted;
    unreachable += falls_short(bar, cross) & 1;
    const Pair<V> nearest = within_reach(wanted, upper, lower);
    return {select(clipped, nearest.upper, wanted.upper),
            select(clipped, nearest.lower, wanted.lower)};
  }
};

}  // namespace jaxmesh
