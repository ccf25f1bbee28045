// The elimination with a chip's own cells: `_eliminate` in `jaxmesh/_optics/in_place.py`.

#include "cpu/frame.h"
#include "ffi/arrays.h"
#include "formulas/steps.h"

namespace jaxmesh {
namespace {

template <class T>
void eliminate_in_place(const Call& call) {
  const InPlaceArrays<T> arrays(call);
  const Schedule& schedule = arrays.schedule;

  for_draws<T>(call, [&](auto draws, Workspace& workspace) {
    using V = typename decltype(draws)::Value;
    Frame<V, Block<V>> frame(workspace, schedule, draws(arrays.targets));
    const Cells<V> cells = arrays.optics.cells(schedule, draws);
    const auto least = draws(arrays.ignore);
    const auto thetas = draws(arrays.firsts), phis = draws(arrays.seconds);
    Mask<V> count{};
    for (Index d = 1; d < schedule.n; ++d) {
      frame.clear(d, [&](Index j, Pair<V> entries) __attribute__((flatten)) {
        const Index k = schedule.mzi(d, j);
        const Cell<V> cell = cells(d, j);
        const Decision<V> made = set_in_place(cell, direction(unless_fainter(entries, least[k])));
        thetas.set(k, made.inner), phis.set(k, made.outer);
        count += made.unreachable & 1;
        return cell.at(made.inner, made.outer).conjugated();
      });
    }
    draws(arrays.rest).set(0, frame.what_is_left(draws(arrays.kept)));
    draws(arrays.unreachable).set(0, count);
  });
}

}  // namespace

JAXMESH_KERNEL(eliminate_in_place)

}  // namespace jaxmesh
