// From rotations to phases: `_match` in `jaxmesh/_optics/realise.py`, and then `_along_paths` in
// `gauge.py`.

#pragma once

#include "ffi/arrays.h"
#include "formulas/match.h"
#include "gpu/team.h"

namespace jaxmesh {

template <class T>
struct Match {
  Match(const Call& call, Rooms&) : arrays(call) {}

  DEVICE void operator()(Team& team, Index item, int) const {
    const Index size = arrays.size;
    int unreachable[] = {0};
    team.each(int(size), [&](int k) {
      const Pair<T> wanted{arrays.bars[item][k], arrays.crosses[item][k]};
      const Complex<T> determinant = arrays.determinants[item][k];
      const auto arms = Arms<T>::between(arrays.firsts[item][k], arrays.seconds[item][k]);
      const auto guide = [&](Index i) { return arrays.guides[item][i * size + k]; };
      const Ratio<T> ratio =
          match_ratio(abs2(wanted.upper), abs2(wanted.lower), arms, arrays.has_guides, guide);
      const Missing<T> missing = match_phases(wanted, ratio.given);
      unreachable[0] += ratio.unreachable;
      arrays.inners[item][k] = ratio.inner, arrays.befores[item][k] = missing.before;
      arrays.afters[item][k] = missing.after.upper;
      arrays.afters[item][size + k] = determinant * missing.after.lower;
    });
    team.sum(unreachable);
    if (team.rank == 0) *arrays.unreachable[item] = unreachable[0];
  }

  MatchArrays<T> arrays;
};

// Products along the paths of a forest, one level after another.
template <class T>
struct Chain {
  Chain(const Call& call, Rooms&)
      : count(call.length(0, 0)),
        depth(call.length(2, 0) - 1),
        gains(call.input<Complex<T>>(0, {count})),
        parents(call.input<std::int32_t>(1, {count})[0]),
        levels(call.input<std::int32_t>(2, {depth + 1})[0]),
        products(call.result<Complex<T>>(0, {count})) {}

  DEVICE void operator()(Team& team, Index item, int) const {
    Complex<T>* const out = products[item];
    for (int level = 0; level < depth; ++level) {
      const int first = levels[level];
      team.each(levels[level + 1] - first, [&](int i) {
        const int node = first + i, parent = parents[node];
        const Complex<T> gain = gains[item][node];
        out[node] = parent < 0 ? gain : out[parent] * gain;
      });
      team.wait();
    }
  }

  Index count, depth;
  Given<T> gains;
  const std::int32_t *parents, *levels;
  Found<T> products;
};

}  // namespace jaxmesh
