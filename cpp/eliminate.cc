// Bringing a target to diagonal form: `_eliminate` in `jaxmesh/_optics/decompose.py`.

#include "limits.h"

namespace jaxmesh {
namespace {

template <class T>
void eliminate(const Call& call) {
  const Schedule schedule(call, 2, call.length(0, 0));
  const Index n = schedule.n, size = schedule.size, rows = rows_of_floors(call, 1);
  const auto targets = call.input<Complex<T>>(0, {n, n});
  const auto floors = call.input<T>(1, {rows, size});
  const auto uppers = call.result<Complex<T>>(0, {size}),
             lowers = call.result<Complex<T>>(1, {size});
  const auto kept = call.result<Complex<T>>(2, {n});
  const auto rest = call.result<T>(3, {});
  const auto unreachable = call.result<T>(4, {});

  for_draws<T>(call, [&](auto draws, Workspace& workspace) {
    using V = typename decltype(draws)::Value;
    Frame<V> frame(workspace, schedule, draws(targets));
    const Limits<V> limits{draws(floors), rows, size};
    const auto upper = draws(uppers), lower = draws(lowers);
    Mask<V> count{};
    for (Index d = 1; d < n; ++d) {
      frame.clear(d, [&](Index j, Pair<V> entries) __attribute__((always_inline)) {
        const Index k = schedule.mzi(d, j);
        Pair<V> row = direction(limits.heeded(k, entries));
        upper.set(k, row.upper), lower.set(k, row.lower);
        return Undo<V>{limits.reached(k, row, count)};
      });
    }
    draws(rest).set(0, frame.what_is_left(draws(kept)));
    draws(unreachable).set(0, count);
  });
}

}  // namespace

JAXMESH_KERNEL(eliminate)

}  // namespace jaxmesh
