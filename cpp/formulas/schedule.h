// The order in which MZIs are set: `jaxmesh/_optics/schedule.py`. Step `j` of diagonal `d` mixes
// the rows `m = d - 1 - j` and `m + 1` of the frame, and clears the entry `(m, j)`.

#pragma once

#include "formulas/complex.h"

namespace jaxmesh {

struct Schedule {
  Index n, size;
  bool alternates, from_output;
  const std::int32_t* mzis;  // of each step, in the order in which they are taken

  ANYWHERE static Index step(Index d, Index j) { return d * (d - 1) / 2 + j; }
  ANYWHERE Index mzi(Index d, Index j) const { return mzis[step(d, j)]; }

  // Where entry `(a, b)` of the first frame is in a row-major matrix.
  ANYWHERE Index place(Index a, Index b) const {
    return from_output ? a * n + n - 1 - b : (n - 1 - b) * n + a;
  }

  ANYWHERE bool is_mirrored(Index d) const { return alternates ? d % 2 == 0 : from_output; }

  // A block of diagonal `d`, from the mesh's view to the frame's.
  template <class V>
  ANYWHERE Block<V> mirror(Index d, const Block<V>& t) const {
    if (!is_mirrored(d)) return t;
    return alternates ? Block<V>{t.d, t.b, t.c, t.a} : t.transposed();
  }
};

}  // namespace jaxmesh
