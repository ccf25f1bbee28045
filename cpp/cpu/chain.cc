// Products along the paths of a forest: `_along_paths` in `jaxmesh/_optics/gauge.py`.

#include "cpu/workspace.h"

namespace jaxmesh {
namespace {

const std::int32_t* read_parents(const Call& call, int input, Index count) {
  const std::int32_t* const parents = call.input<std::int32_t>(input, {count})[0];
  for (Index i = 0; i < count; ++i) require(parents[i] < i, "a parent must precede its child");
  return parents;
}

template <class T>
void chain(const Call& call) {
  const Index count = call.length(0, 0);
  const auto gains = call.input<Complex<T>>(0, {count});
  const std::int32_t* const parents = read_parents(call, 1, count);
  const auto products = call.result<Complex<T>>(0, {count});

  for_each(call, 1, [&](Index item, Index, Workspace&) {
    Complex<T>* const out = products[item];
    for (Index i = 0; i < count; ++i) {
      out[i] = parents[i] < 0 ? gains[item][i] : out[parents[i]] * gains[item][i];
    }
  });
}

// The cotangent of the gains, from them, their products and the cotangent of those.
template <class T>
void chain_back(const Call& call) {
  const Index count = call.length(0, 0);
  const auto gains = call.input<Complex<T>>(0, {count});
  const auto products = call.input<Complex<T>>(1, {count});
  const auto cotangents = call.input<Complex<T>>(2, {count});
  const std::int32_t* const parents = read_parents(call, 3, count);
  const auto of_gains = call.result<Complex<T>>(0, {count});

  for_each(call, 1, [&](Index item, Index, Workspace&) {
    Complex<T>* const out = of_gains[item];
    std::copy_n(cotangents[item], count, out);
    for (Index i = count - 1; i >= 0; --i) {
      if (parents[i] < 0) continue;
      out[parents[i]] = multiply_add(out[i], gains[item][i], out[parents[i]]);
      out[i] = out[i] * products[item][parents[i]];
    }
  });
}

}  // namespace

JAXMESH_KERNEL(chain)
JAXMESH_KERNEL(chain_back)

}  // namespace jaxmesh
