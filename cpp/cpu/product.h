// The matrix product that follows the stray light, which is most of the work on a large mesh.
//
// A complex product is three real ones (Gauss): of the real parts, of the imaginary parts, and of
// their sums. Each side is copied so that those three planes are read in the order of memory.

#pragma once

#include "cpu/matrix.h"

namespace jaxmesh {

// The sums are made in `S`. If that is narrower than `V`, the right side's diagonal is kept out of
// them, so that their rounding is only in proportion to its rest.
template <class V, class S>
class Product {
 public:
  Product(Workspace& workspace, Index n, bool used) {
    if (!used) return;
    left_ = workspace.take<Vector<S>>(3 * (n + kRows) * (vectors((n + kRows + 1) / 2) + 2));
    right_ = workspace.take<Vector<S>>(6 * vectors(n) * kLanes<S>);
  }

  // `out = left @ right` in the leading `d + 1` rows and `d` columns. Row `a` of `left` is zero
  // before column `d - 1 - a`.
  void operator()(const Matrix<V> left, const Matrix<V> right, Index d, const Matrix<V> out) const {
    const Index last = vectors(d + 1), depth = last * kLanes<S>, panels = Matrix<V>::panels(d);
    copy_left(left, d);
    for (Index p = 0; p < panels; p += kPanels) {
      const Index strip = std::min(kPanels, panels - p);
      Lanes<V> diagonal[kPanels][2];
      copy_right(right, d, p, strip, diagonal);
      for_bands(d, [&](Index top, Index first, const Vector<S>* band) {
        Tile planes[3];
        for (Index i = 0; i < 3; ++i) {
          multiply(band + i * kRows * (last - first), right_ + 2 * (i * depth + first * kLanes<S>),
                   last - first, planes[i]);
        }
        for (Index q = 0; q < strip; ++q) {
          const Panel<V> rows = out.panel(p + q), own = left.panel(p + q);
          for (Index i = std::max<Index>(-top, 0); i < kRows; ++i) {
#pragma GCC unroll 2
            for (Index half = 0; half < 2; ++half) {
              const Index k = kNarrow ? q : half;
              Vector<S> re = planes[0][i][k], im = planes[1][i][k];
              Lanes<S> z{re - im, planes[2][i][k] - re - im};
              if constexpr (kNarrow) {
                rows(top + i, half) = multiply_add(own(top + i, half), diagonal[q][half],
                                                   {widen(z.re, half), widen(z.im, half)});
              } else {
                rows(top + i, half) = z;
              }
            }
          }
        }
      });
    }
  }

 private:
  static constexpr Index kRows = kRegisters * 3 / 8;  // of the sums that stay in registers
  static constexpr Index kWidth = Matrix<V>::kWidth, kPanels = kLanes<S> / kLanes<V>;
  static constexpr bool kNarrow = kPanels > 1;
  using Tile = Vector<S>[kRows][2];

  static Index vectors(Index columns) { return ceil_div(columns, kLanes<S>); }

  // Call `visit(top row, first vector that is not zero, copy)` for each band of the left's rows.
  // They are counted from the last, so that the one left over is the shortest.
  template <class Visit>
  [[gnu::flatten]] void for_bands(Index d, Visit visit) const {
    Vector<S>* band = left_;
    for (Index end = d + 1; end > 0; end -= kRows) {
      const Index first = std::max<Index>(d - end, 0) / kLanes<S>;
      visit(end - kRows, first, band);
      band += 3 * kRows * (vectors(d + 1) - first);
    }
  }

  void copy_left(const Matrix<V> left, Index d) const {
    const Index last = vectors(d + 1);
    for (Index k = 0; k < last; ++k) {
      for_bands(d, [=](Index top, Index first, Vector<S>* band) {
        if (k < first) return;
#pragma GCC unroll 12
        for (Index i = 0; i < kRows; ++i) {
          copy(left, std::max<Index>(top + i, 0), k, band + kRows * (k - first) + i,
               kRows * (last - first));
        }
      });
    }
  }

  // So many panels from `p` on.
  void copy_right(const Matrix<V> right, Index d, Index p, Index strip,
                  Lanes<V> (&diagonal)[kPanels][2]) const {
    const Index plane = 2 * vectors(d + 1) * kLanes<S>;
    Vector<S>* const planes = right_;
    for (Index half = 0; half < 2; ++half) {
      const Index k = kNarrow ? p + half % strip : 2 * p + half;
      for (Index b = 0; b <= d; ++b) copy(right, b, k, planes + 2 * b + half, plane);
    }
    for (Index i = 0; i < 3; ++i) {
      std::fill(planes + i * plane + 2 * (d + 1), planes + (i + 1) * plane, Vector<S>{});
    }
    if constexpr (kNarrow) {
      for (Index j = 0, b = p * kWidth; j < strip * kWidth; ++j, ++b) {
        set_entry(diagonal[j / kWidth], j % kWidth, right.get(b, b));
        for (Index i = 0; i < 3; ++i) planes[i * plane + 2 * b + j / kWidth][j % kWidth] = 0;
      }
    }
  }

  // The `k`-th vector of row `a`.
  [[gnu::always_inline]] static void copy(const Matrix<V>& matrix, Index a, std::size_t k,
                                          Vector<S>* place, Index plane) {
    Lanes<S> z;
    if constexpr (kNarrow) {
      const Panel<V> rows = matrix.panel(k);
      z = {narrow(rows(a, 0).re, rows(a, 1).re), narrow(rows(a, 0).im, rows(a, 1).im)};
    } else {
      z = matrix.panel(k / 2)(a, k % 2);
    }
    place[0] = z.re, place[plane] = z.im, place[2 * plane] = z.re + z.im;
  }

  [[gnu::noinline]] static void multiply(const Vector<S>* left, const Vector<S>* right, Index count,
                                         Tile& out) {
    Tile sums = {};
    for (; count > 0; --count, left += kRows) {
      const S* const entries = reinterpret_cast<const S*>(left);
#pragma GCC unroll 2
      for (Index b = 0; b < kLanes<S>; ++b, right += 2) {
#pragma GCC unroll 12
        for (Index i = 0; i < kRows; ++i) {
          sums[i][0] += entries[i * kLanes<S> + b] * right[0];
          sums[i][1] += entries[i * kLanes<S> + b] * right[1];
        }
      }
    }
#pragma GCC unroll 12
    for (Index i = 0; i < kRows; ++i) out[i][0] = sums[i][0], out[i][1] = sums[i][1];
  }

  Vector<S>*left_ = nullptr, *right_ = nullptr;
};

}  // namespace jaxmesh
