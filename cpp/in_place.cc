// The elimination with a chip's own cells: `_eliminate` in `jaxmesh/_optics/in_place.py`.

#include "optics.h"

namespace jaxmesh {
namespace {

template <class T>
void eliminate_in_place(const Call& call) {
  const Schedule schedule(call, 6, call.length(0, 0));
  const Index n = schedule.n, size = schedule.size;
  const auto targets = call.input<Complex<T>>(0, {n, n});
  const Optics<T> optics(call, 1, schedule);
  const auto ignore = call.input<T>(5, {size});
  const auto inners = call.result<Complex<T>>(0, {size}),
             outers = call.result<Complex<T>>(1, {size});
  const auto kept = call.result<Complex<T>>(2, {n});
  const auto rest = call.result<T>(3, {});
  const auto unreachable = call.result<T>(4, {});

  for_draws<T>(call, [&](auto draws, Workspace& workspace) {
    using V = typename decltype(draws)::Value;
    Frame<V, Block<V>> frame(workspace, schedule, draws(targets));
    const auto cells = optics.cells(draws);
    const auto least = draws(ignore);
    const auto thetas = draws(inners), phis = draws(outers);
    Mask<V> count{};
    for (Index d = 1; d < n; ++d) {
      frame.clear(d, [&](Index j, Pair<V> entries) __attribute__((flatten)) {
        const Index k = schedule.mzi(d, j);
        const Cell<V> cell = cells(d, j);
        const Pair<V> wanted = direction(unless_fainter(entries, least[k]));
        const Pair<V> lower_output{from_real<V>(0), from_real<V>(1)};
        const Signal<V> signal = cell.signal({wanted.lower, -wanted.upper}, lower_output);
        const auto [inner, short_of_it] = signal.balance();
        const Complex<V> outer = signal.opposing(inner);
        thetas.set(k, inner), phis.set(k, outer);
        count += short_of_it & 1;
        const Block<V> t = cell.at(inner, outer);
        return Block<V>{conj(t.a), conj(t.b), conj(t.c), conj(t.d)};
      });
    }
    draws(rest).set(0, frame.what_is_left(draws(kept)));
    draws(unreachable).set(0, count);
  });
}

}  // namespace

JAXMESH_KERNEL(eliminate_in_place)

}  // namespace jaxmesh
