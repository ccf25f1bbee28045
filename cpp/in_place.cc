// The elimination with a chip's own cells: `_eliminate` in `jaxmesh/_optics/in_place.py`.

#include "rules.h"

namespace jaxmesh {
namespace {

template <class T>
void eliminate_in_place(const Call& call) {
  const Index n = call.length(0, 0);
  const bool alternates = call.option("alternates"), phi_port = call.option("phi_port");
  const Order order(call, 3, n);
  const Index size = order.size();
  const auto frames = call.input<Complex<T>>(0, {n, n});
  const auto cells = call.input<Block<T>>(1, {size, 3, 2, 2});
  const auto ignore = call.input<T>(2, {size});
  const auto phasors = call.result<Complex<T>>(0, {2, size});
  const auto unreachable = call.result<std::int32_t>(1, {});
  const auto kept = call.result<Complex<T>>(2, {n});
  const auto rest = call.result<T>(3, {});

  call.for_each(1, [&](Index item, Index, Workspace& workspace) {
    Frame<T> frame(workspace, n, frames[item], alternates);
    std::int32_t missed = 0;
    for (Index d = 1; d < n; ++d) {
      frame.clear(d, [&](Index j, Pair<T> entries) {
        const Index k = order(d, j);
        const Block<T>&lower = cells[item][3 * k], &upper = (&lower)[1], &third = (&lower)[2];
        const bool ignored = abs2(entries.upper) + abs2(entries.lower) < ignore[item][k];
        const Pair<T> wanted = direction(ignored ? Pair<T>{} : entries);
        const Pair<T> entering = third * Pair<T>{wanted.lower, -wanted.upper};
        const auto leaving = [&](const Block<T>& arm) {
          return plain_first<T>({arm.c * entering.upper, arm.d * entering.lower}, phi_port);
        };
        const Signal<T> signal{leaving(lower), leaving(upper)};
        const auto [inner, short_of_it] = signal.balance();
        const Complex<T> outer = signal.opposing(inner);
        phasors[item][k] = inner;
        phasors[item][size + k] = outer;
        missed += short_of_it;
        const Block<T> t = with_phi(block_at(lower, upper, inner), outer, phi_port) * third;
        return Block<T>{conj(t.a), conj(t.b), conj(t.c), conj(t.d)};
      });
    }
    *unreachable[item] = missed;
    *rest[item] = frame.what_is_left(kept[item]);
  });
}

}  // namespace

JAXMESH_KERNEL(eliminate_in_place)

}  // namespace jaxmesh
