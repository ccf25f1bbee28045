// The setting that brings each MZI nearest to a block: `_match` in `jaxmesh/_optics/decompose.py`,
// with one MZI in each lane.

#include <algorithm>

#include "call.h"
#include "mzi.h"

namespace jaxmesh {
namespace {

template <class V>
struct Match {
  Complex<V> inner, before, right, lower;
  V unreachable;
};

template <class V>
[[gnu::flatten]] Match<V> match_one(Block<V> wanted, Block<V> lower, Block<V> upper) {
  Complex<V> most_cross = unit(-lower.a * conj(upper.a));
  const V bar = abs2(wanted.a) - abs2(multiply_add(upper.a, most_cross, lower.a));
  const V cross = abs2(wanted.b) - abs2(multiply_add(upper.b, -most_cross, lower.b));
  Complex<V> inner = most_cross * turn(bar, cross);

  Block<V> given = block_at(lower, upper, inner);
  Complex<V> left = unit(wanted.a) * conj(unit(given.a));
  Complex<V> right = unit(wanted.b) * conj(unit(given.b));
  // The phase of a dark path is free, and is left as it comes.
  constexpr auto kDark = square(2 * kEpsilon<V>);
  Complex<V> first = select(abs2(wanted.a) < kDark, right, left);
  Complex<V> second = select(abs2(wanted.b) < kDark, left, right);
  return {inner, first * conj(second), second,
          wanted.determinant() * conj(given.determinant() * first),
          falls_short(bar, cross) ? V{} + 1 : V{}};
}

// `arms` has one entry for each MZI, or one for all.
template <class T>
void match(const Call& call) {
  const Index size = call.length(0, 2), kinds = call.length(1, 3) == 1 ? 1 : size;
  const auto blocks = call.input<Complex<T>>(0, {2, 2, size});
  const auto arms = call.input<Complex<T>>(1, {2, 2, 2, kinds});
  const auto factors = call.result<Complex<T>>(0, {4, size});
  const auto unreachable = call.result<std::int32_t>(1, {});

  call.for_each(1, [&](Index item, Index, Workspace&) {
    *unreachable[item] = 0;
    for (Index k = 0; k < size; k += kLanes<T>) {
      const Index count = std::min<Index>(kLanes<T>, size - k);
      const auto load = [&](const Complex<T>* planes, Index length) {
        Lanes<T> z[4];
        for (Index i = 0; i < 4; ++i) {
          if (length == size) load_lanes(planes + i * size + k, count, z + i);
          if (length != size) z[i] = {Vector<T>{} + planes[i].re, Vector<T>{} + planes[i].im};
        }
        return Block<Vector<T>>{z[0], z[1], z[2], z[3]};
      };
      Match<Vector<T>> found = match_one(load(blocks[item], size), load(arms[item], kinds),
                                         load(arms[item] + 4 * kinds, kinds));
      store_lanes(&found.inner, count, factors[item] + k);
      store_lanes(&found.before, count, factors[item] + size + k);
      store_lanes(&found.right, count, factors[item] + 2 * size + k);
      store_lanes(&found.lower, count, factors[item] + 3 * size + k);
      for (Index i = 0; i < count; ++i) *unreachable[item] += found.unreachable[i] != 0;
    }
  });
}

}  // namespace

JAXMESH_KERNEL(match)

}  // namespace jaxmesh
