// Bringing a target to diagonal form: `_eliminate` in `jaxmesh/_optics/decompose.py`.

#include "cpu/frame.h"
#include "ffi/arrays.h"

namespace jaxmesh {
namespace {

template <class T>
void eliminate(const Call& call) {
  const EliminateArrays<T> arrays(call);
  const Schedule& schedule = arrays.schedule;

  for_draws<T>(call, [&](auto draws, Workspace& workspace) {
    using V = typename decltype(draws)::Value;
    Frame<V> frame(workspace, schedule, draws(arrays.targets));
    const Limits<V> limits = arrays.limits(draws);
    const auto upper = draws(arrays.firsts), lower = draws(arrays.seconds);
    Mask<V> count{};
    for (Index d = 1; d < schedule.n; ++d) {
      frame.clear(d, [&](Index j, Pair<V> entries) __attribute__((always_inline)) {
        const Index k = schedule.mzi(d, j);
        Reach<V> reach = limits[k];
        Pair<V> row = direction(reach.heeded(entries));
        upper.set(k, row.upper), lower.set(k, row.lower);
        return Undo<V>{reach.reached(row, count)};
      });
    }
    draws(arrays.rest).set(0, frame.what_is_left(draws(arrays.kept)));
    draws(arrays.unreachable).set(0, count);
  });
}

}  // namespace

JAXMESH_KERNEL(eliminate)

}  // namespace jaxmesh
