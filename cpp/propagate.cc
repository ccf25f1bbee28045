// Light through every MZI of a mesh: `apply_blocks` in `jaxmesh/_optics/blocks.py`.

#include "tile.h"

namespace jaxmesh {
namespace {

template <class T>
void propagate(const Call& call) {
  const Index mzis = call.length(0, 0), n = call.length(1, 0), count = call.length(1, 1);
  const Index parts = call.option("parts");
  const auto blocks = call.input<Block<T>>(0, {mzis, 2, 2});
  const auto fields = call.input<Complex<T>>(1, {n, count});
  const Columns mesh(call, 2, n, mzis);
  const auto out = call.result<Complex<T>>(0, {n, count});

  call.for_each(parts, [&](Index item, Index part, Workspace& workspace) {
    with_tile<T>(workspace, n, count, parts, [&](auto tile) {
      tile.for_share(count, part, parts, [&](Range some) {
        tile.load(fields[item], count, some);
        tile.send(mesh, mesh.all(), tile.lit(), blocks[item]);
        tile.store(out[item], count, some);
      });
    });
  });
}

}  // namespace

JAXMESH_KERNEL(propagate)

}  // namespace jaxmesh
