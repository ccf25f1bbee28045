// Products along the paths of a forest: `_along_paths` in `jaxmesh/_optics/gauge.py`.

#include "call.h"

namespace jaxmesh {
namespace {

template <class T>
void chain(const Call& call) {
  const Index count = call.length(0, 0);
  const auto gains = call.input<Complex<T>>(0, {count});
  const std::int32_t* const parents = call.input<std::int32_t>(1, {count})[0];
  const auto products = call.result<Complex<T>>(0, {count});
  for (Index i = 0; i < count; ++i) require(parents[i] < i, "a parent must precede its child");

  call.for_each(1, [&](Index item, Index, Workspace&) {
    Complex<T>* const out = products[item];
    for (Index i = 0; i < count; ++i) {
      out[i] = parents[i] < 0 ? gains[item][i] : out[parents[i]] * gains[item][i];
    }
  });
}

}  // namespace

JAXMESH_KERNEL(chain)

}  // namespace jaxmesh
