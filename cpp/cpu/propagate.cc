// Light through every cell of a mesh: `apply_blocks` in `jaxmesh/_optics/blocks.py`.

#include "cpu/tile.h"

namespace jaxmesh {
namespace {

template <class T>
void propagate(const Call& call) {
  const Inputs<T> fields(call, 1);
  const Index cells = call.length(0, 0), n = fields.n, count = fields.count;
  const Index parts = call.option("parts");
  const auto blocks = call.input<Block<T>>(0, {cells, 2, 2});
  const Route route(call, 2, n, cells);
  const auto out = call.result<Complex<T>>(0, {n, count});

  for_each(call, parts, [&](Index item, Index part, Workspace& workspace) {
    with_tile<T>(workspace, n, count, parts, [&](auto tile) {
      Cone cone(workspace, n);
      auto pass = [tile, own = blocks[item]](Step step) mutable {
        prefetch(own, step.cell + kAhead);
        tile.mix(step, own[step.cell]);
      };
      tile.for_share(count, part, parts, [&](Range some) {
        fields.load(item, some, tile);
        route.walk(cone.spread(route, fields.is_dark(some, tile), pass), pass);
        tile.store(out[item], count, some);
      });
    });
  });
}

}  // namespace

JAXMESH_KERNEL(propagate)

}  // namespace jaxmesh
