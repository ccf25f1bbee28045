// Carrying one phase factor for each mode through a mesh: `_push` in `jaxmesh/_optics/layout.py`.

#include "columns.h"

namespace jaxmesh {
namespace {

template <class T>
void push(const Call& call) {
  const Index n = call.length(0, 0), mzis = call.length(1, 1);
  const bool backwards = call.option("backwards");
  const auto start = call.input<Complex<T>>(0, {n});
  const auto gains = call.input<Complex<T>>(1, {2, mzis});
  const auto through = call.input<std::int32_t>(2, {mzis});
  const Columns mesh(call, 3, n, mzis);
  const auto arriving = call.result<Complex<T>>(0, {2, mzis});
  const auto end = call.result<Complex<T>>(1, {n});

  call.for_each(1, [&](Index item, Index, Workspace&) {
    Complex<T>* const carried = end[item];
    std::copy_n(start[item], n, carried);
    for (Index i = 0, depth = mesh.all().size(); i < depth; ++i) {
      const Index column = backwards ? depth - 1 - i : i;
      for (Index k = mesh.mzis_of(column).begin; k < mesh.mzis_of(column).end; ++k) {
        Complex<T>* const ports = carried + mesh.mode_of(column, k);
        const Complex<T> common = ports[backwards ? 0 : 1];
        for (int port = 0; port < 2; ++port) {
          arriving[item][port * mzis + k] = ports[port];
          if (through[item][k]) ports[port] = common * gains[item][port * mzis + k];
        }
      }
    }
  });
}

}  // namespace

JAXMESH_KERNEL(push)

}  // namespace jaxmesh
