// Light through every cell of a mesh: `apply_blocks` in `jaxmesh/_optics/blocks.py`.

#include "tile.h"

namespace jaxmesh {
namespace {

template <class T>
void propagate(const Call& call) {
  const Index cells = call.length(0, 0), n = call.length(1, 0), count = call.length(1, 1);
  const Index parts = call.option("parts");
  const auto blocks = call.input<Block<T>>(0, {cells, 2, 2});
  const auto fields = call.input<Complex<T>>(1, {n, count});
  const Route route(call, 2, n, cells);
  const auto out = call.result<Complex<T>>(0, {n, count});

  call.for_each(parts, [&](Index item, Index part, Workspace& workspace) {
    with_tile<T>(workspace, n, count, parts, [&](auto tile) {
      Cone cone(workspace, n);
      auto pass = [tile, route, last = cells - 1, own = blocks[item]](Index i) mutable {
        prefetch(own, route[std::min(i + kStepsAhead, last)].cell);
        tile.mix(route[i], own[route[i].cell]);
      };
      tile.for_share(count, part, parts, [&](Range some) __attribute__((flatten)) {
        tile.load(fields[item], count, some);
        for (Index i = cone.spread(route, tile, pass); i < cells; ++i) pass(i);
        tile.store(out[item], count, some);
      });
    });
  });
}

}  // namespace

JAXMESH_KERNEL(propagate)

}  // namespace jaxmesh
