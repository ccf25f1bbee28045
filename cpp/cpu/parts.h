// A mesh as a list of its splitters and shifters: `parts_of` in `jaxmesh/_optics/trials.py`.

#pragma once

#include "cpu/workspace.h"

namespace jaxmesh {

// Splitter `index` on two modes. Or, with no `lower`, shifter `index` on mode `upper`.
struct Part {
  std::int32_t index, upper, lower;

  bool is_shifter() const { return lower < 0; }
};

// The input that lists each of them once, in an order that light could meet them.
inline const Part* read_parts(const Call& call, int input, Index splitters, Index shifters,
                              Index n) {
  const Index size = splitters + shifters;
  const auto* parts = reinterpret_cast<const Part*>(call.input<std::int32_t>(input, {size, 3})[0]);
  for (Index i = 0; i < size; ++i) {
    const auto [index, upper, lower] = parts[i];
    require(0 <= index && index < (parts[i].is_shifter() ? shifters : splitters) && 0 <= upper &&
                upper < n && lower < n,
            "a part does not fit the mesh");
  }
  return parts;
}

}  // namespace jaxmesh
