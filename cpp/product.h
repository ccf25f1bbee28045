// The matrix product that follows the stray light, which is most of the work on a large mesh.
//
// A complex product is three real ones (Gauss): of the real parts, of the imaginary parts, and of
// their sums. Each side is copied so that those three planes are read in the order of memory.

#pragma once

#include "matrix.h"

namespace jaxmesh {

template <class V>
class Product {
 public:
  Product(Workspace& workspace, Index n)
      : left_(workspace.take<V>(3 * kRows * n)),
        right_(workspace.take<Vector<V>>(6 * n * Matrix<V>::panels(n))) {}

  // `out = left @ right` in the leading `d + 1` rows and `d` columns. Row `a` of `left` is zero
  // before column `d - 1 - a`.
  void operator()(const Matrix<V> left, const Matrix<V> right, Index d, const Matrix<V> out) const {
    const Index size = d + 1, panels = Matrix<V>::panels(d);
    for (Index p = 0; p < panels; ++p) {
      const Panel<V> rows = right.panel(p);
      for (Index i = 0; i < 2 * size; ++i) {
        spread(rows(i / 2, i % 2), right_ + 6 * size * p + i, 2 * size);
      }
    }
    // The bands of rows are counted from the last, so that the one left over is the shortest.
    for (Index end = size; end > 0; end -= kRows) {
      const Index top = end - kRows, first = std::max<Index>(d - end, 0), count = size - first;
      for (Index b = 0; b < count; ++b) {
#pragma GCC unroll 12
        for (Index i = 0; i < kRows; ++i) {
          spread(left.get(std::max<Index>(top + i, 0), first + b), left_ + b * kRows + i,
                 count * kRows);
        }
      }
      for (Index p = 0; p < panels; ++p) {
        Tile planes[3];
        for (Index i = 0; i < 3; ++i) {
          multiply(left_ + i * count * kRows, right_ + 2 * ((3 * p + i) * size + first), count,
                   planes[i]);
        }
        const Panel<V> rows = out.panel(p);
        for (Index i = std::max<Index>(-top, 0); i < kRows; ++i) {
          for (Index half = 0; half < 2; ++half) {
            const Vector<V> re = planes[0][i][half], im = planes[1][i][half];
            rows(top + i, half) = {re - im, planes[2][i][half] - re - im};
          }
        }
      }
    }
  }

 private:
  static constexpr Index kRows = kRegisters * 3 / 8;  // of the sums that stay in registers
  using Tile = Vector<V>[kRows][2];

  template <class U>
  [[gnu::always_inline]] static void spread(Complex<U> z, U* place, Index plane) {
    place[0] = z.re, place[plane] = z.im, place[2 * plane] = z.re + z.im;
  }

  [[gnu::noinline]] static void multiply(const V* left, const Vector<V>* right, Index count,
                                         Tile& out) {
    Tile sums = {};
    for (Index b = 0; b < count; ++b, left += kRows, right += 2) {
#pragma GCC unroll 12
      for (Index i = 0; i < kRows; ++i) {
        sums[i][0] += left[i] * right[0];
        sums[i][1] += left[i] * right[1];
      }
    }
#pragma GCC unroll 12
    for (Index i = 0; i < kRows; ++i) out[i][0] = sums[i][0], out[i][1] = sums[i][1];
  }

  V* left_;
  Vector<V>* right_;
};

}  // namespace jaxmesh
