// The cells of a mesh, in an order that light could take: `route` in `jaxmesh/_optics/blocks.py`.

#pragma once

#include <algorithm>

#include "call.h"

namespace jaxmesh {

struct Range {
  Index begin, end;

  Index size() const { return end - begin; }
};

struct Step {
  std::int32_t cell;
  std::uint16_t upper, lower;
};

class Route {
 public:
  Route(const Call& call, int input, Index n, Index cells)
      : size_(cells),
        steps_(reinterpret_cast<const Step*>(call.input<std::int32_t>(input, {cells, 2})[0])) {
    const auto* const words = reinterpret_cast<const std::uint32_t*>(steps_);
    std::uint32_t cell = 0, mode = 0;
    for (Index i = 0; i < size_; ++i) {
      cell = std::max(cell, words[2 * i]);
      mode = std::max({mode, words[2 * i + 1] & 0xffff, words[2 * i + 1] >> 16});
    }
    require(size_ == 0 || (cell < cells && mode < n), "a cell does not fit the mesh");
  }

  Range all() const { return {0, size_}; }
  const Step& operator[](Index i) const { return steps_[i]; }

 private:
  Index size_;
  const Step* steps_;
};

}  // namespace jaxmesh
