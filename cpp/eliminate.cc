// Bringing a target to diagonal form: `_eliminate` in `jaxmesh/_optics/decompose.py`.

#include "frame.h"
#include "mzi.h"

namespace jaxmesh {
namespace {

// The row nearest to `wanted` whose two powers are at least these.
template <class V>
Pair<V> within_reach(Pair<V> wanted, V least_upper, V least_lower) {
  const auto clipped = [](Complex<V> z, V least, V other) {
    return unit(z) * safe_sqrt(lesser(greater(abs2(z), least), 1 - other));
  };
  return {clipped(wanted.upper, least_upper, least_lower),
          clipped(wanted.lower, least_lower, least_upper)};
}

// What the MZIs can do: `floors` has two rows, or a third as well.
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

template <class T>
void eliminate(const Call& call) {
  const Schedule schedule(call, 2, call.length(0, 0));
  const Index n = schedule.n, size = schedule.size, rows = call.length(1, 0);
  const auto targets = call.input<Complex<T>>(0, {n, n});
  const auto floors = call.input<T>(1, {rows == 3 ? 3 : rows ? 2 : 0, size});
  const auto wanted = call.result<Complex<T>>(0, {2, size});
  const auto kept = call.result<Complex<T>>(1, {n});
  const auto rest = call.result<T>(2, {});
  const auto unreachable = call.result<std::int32_t>(3, {});

  for_draws<T>(call, [&](auto draws, Workspace& workspace) {
    using V = typename decltype(draws)::Value;
    Frame<V> frame(workspace, schedule, draws(targets));
    const Limits<V> limits{draws(floors), rows, size};
    const auto record = draws(wanted);
    Mask<V> count{};
    for (Index d = 1; d < n; ++d) {
      frame.clear(d, [&](Index j, Pair<V> entries) __attribute__((always_inline)) {
        const Index k = schedule.mzi(d, j);
        Pair<V> row = direction(limits.heeded(k, entries));
        record.set(k, row.upper);
        record.set(size + k, row.lower);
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
