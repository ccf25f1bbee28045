// Bringing a target to diagonal form: `_eliminate` in `jaxmesh/_optics/decompose.py`.

#include "frame.h"

namespace jaxmesh {
namespace {

// The row nearest to `wanted` whose two powers are at least these.
template <class T>
Pair<T> within_reach(Pair<T> wanted, T least_upper, T least_lower) {
  if (abs2(wanted.upper) >= least_upper && abs2(wanted.lower) >= least_lower) return wanted;
  const auto clipped = [](Complex<T> z, T least, T other) {
    return unit(z) * safe_sqrt(std::min(std::max(abs2(z), least), 1 - other));
  };
  return {clipped(wanted.upper, least_upper, least_lower),
          clipped(wanted.lower, least_lower, least_upper)};
}

template <class T>
void eliminate(const Call& call) {
  const Index n = call.length(0, 0), limits = call.length(1, 0);
  const bool alternates = call.option("alternates");
  const Order order(call, 2, n);
  const Index mzis = order.size();
  const auto frames = call.input<Complex<T>>(0, {n, n});
  const auto floors = call.input<T>(1, {limits == 3 ? 3 : limits ? 2 : 0, mzis});
  const auto wanted = call.result<Complex<T>>(0, {2, mzis});
  const auto kept = call.result<Complex<T>>(1, {n});
  const auto rest = call.result<T>(2, {});

  call.for_each(1, [&](Index item, Index, Workspace& workspace) {
    Frame<T> frame(workspace, n, frames[item], alternates);
    for (Index d = 1; d < n; ++d) {
      frame.clear(d, [&](Index j, Pair<T> entries) {
        const Index k = order(d, j);
        const T power = abs2(entries.upper) + abs2(entries.lower);
        const bool ignored = limits == 3 && power < floors[item][2 * mzis + k];
        const Pair<T> row = direction(ignored ? Pair<T>{} : entries);
        wanted[item][k] = row.upper;
        wanted[item][mzis + k] = row.lower;
        return undoing(limits ? within_reach(row, floors[item][k], floors[item][mzis + k]) : row);
      });
    }
    *rest[item] = frame.what_is_left(kept[item]);
  });
}

}  // namespace

JAXMESH_KERNEL(eliminate)

}  // namespace jaxmesh
