// The setting that brings each MZI nearest to a block, with one MZI in each lane.

#include "formulas/match.h"

#include <algorithm>

#include "cpu/workspace.h"
#include "ffi/arrays.h"

namespace jaxmesh {
namespace {

// Each MZI is a long chain of square roots. In two halves, the CPU can overlap those of several.
constexpr Index kOverlapped = 8;

template <class T>
void match(const Call& call) {
  using V = Vector<T>;
  const MatchArrays<T> arrays(call);
  const Index size = arrays.size;

  for_each(call, 1, [&](Index item, Index, Workspace&) __attribute__((flatten)) {
    Mask<V> count{};
    for (Index start = 0; start < size; start += kOverlapped * kLanes<T>) {
      const Index vectors = std::min(kOverlapped, ceil_div(size - start, kLanes<T>));
      Index k, lanes;
      const auto go_to = [&](Index i) {
        k = start + i * kLanes<T>, lanes = std::min<Index>(kLanes<T>, size - k);
      };
      const auto load = [&](const Complex<T>* row) {
        Lanes<T> z;
        load_lanes(row + k, lanes, &z);
        return z;
      };
      const auto store = [&](Lanes<T> z, Complex<T>* row) { store_lanes(&z, lanes, row + k); };

      Block<V> given[kOverlapped];
      for (Index i = 0; i < vectors; ++i) {
        go_to(i);
        V bar = abs2(load(arrays.bars[item])), cross = abs2(load(arrays.crosses[item]));
        Arms<V> arms = Arms<V>::between(load(arrays.firsts[item]), load(arrays.seconds[item]));
        const auto guide = [&](Index j) { return load(arrays.guides[item] + j * size); };
        Ratio<V> ratio = match_ratio(bar, cross, arms, arrays.has_guides, guide);
        count += ratio.unreachable & 1;
        given[i] = ratio.given;
        store(ratio.inner, arrays.inners[item]);
      }
      for (Index i = 0; i < vectors; ++i) {
        go_to(i);
        Pair<V> wanted{load(arrays.bars[item]), load(arrays.crosses[item])};
        Missing<V> missing = match_phases(wanted, given[i]);
        store(missing.before, arrays.befores[item]);
        store(missing.after.upper, arrays.afters[item]);
        store(load(arrays.determinants[item]) * missing.after.lower, arrays.afters[item] + size);
      }
    }
    *arrays.unreachable[item] = 0;
    for (Index i = 0; i < kLanes<T>; ++i) *arrays.unreachable[item] += std::int32_t(count[i]);
  });
}

}  // namespace

JAXMESH_KERNEL(match)

}  // namespace jaxmesh
