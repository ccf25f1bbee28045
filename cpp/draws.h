// One draw in each lane. A draw's MZIs wait for one another's square roots, so a small mesh cannot
// fill a core, but several can. A kernel that is written for a value `V`, with `select` in place of
// `if`, serves both ways: `V` is either a number, or a vector with a number for each draw.

#pragma once

#include "call.h"

namespace jaxmesh {

template <class V>
constexpr int kDraws = sizeof(V) / sizeof(Element<V>);

// An array of `X` for each draw, read and written as one array of values.
template <class V, class X>
struct Each {
  X* of[kDraws<V>];

  [[gnu::always_inline]] auto operator[](Index i) const {
    if constexpr (kIsNumber<X>) {
      return collect<V>([&](int draw) { return Complex<X>{of[draw][i], 0}; }).re;
    } else {
      return collect<V>([&](int draw) { return of[draw][i]; });
    }
  }

  template <class Value>
  [[gnu::always_inline]] void set(Index i, Value value) const {
#pragma GCC unroll 16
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
  Each<V, X> operator()(Batch<X> batch) const {
    Each<V, X> each;
    for (int draw = 0; draw < kDraws<V>; ++draw)
      each.of[draw] = batch[std::min(first + draw, last)];
    return each;
  }
};

// Call `task(draws, workspace)` until every item is done. The option `lanes` says which way.
template <class T, class Task>
void for_draws(const Call& call, Task task) {
  const bool lanes = call.option("lanes");
  const Index last = call.items() - 1;
  const auto some = [&](Index first, Index, Workspace& workspace) {
    if (lanes) return task(Draws<Vector<T>>{first, last}, workspace);
    return task(Draws<T>{first, last}, workspace);
  };
  call.for_each(1, some, lanes ? kLanes<T> : 1);
}

}  // namespace jaxmesh
