// A square complex matrix, kept as panels of a few columns. Within a panel one row follows another,
// so a walk down the rows streams through memory. The size is padded with zeros to whole panels.

#pragma once

#include <algorithm>

#include "call.h"

namespace jaxmesh {

// One row of a panel. Two vectors keep the arithmetic busy while each waits for its last result.
template <class T>
struct Row {
  static constexpr Index kVectors = 2, kColumns = kVectors * kLanes<T>;
  Lanes<T> part[kVectors];

  Complex<T> get(std::size_t i) const { return lane(part[i / kLanes<T>], i % kLanes<T>); }
  void set(std::size_t i, Complex<T> z) { set_lane(part[i / kLanes<T>], i % kLanes<T>, z); }

  // `set(i, {})` by whole vectors, which the CPU can hand straight on to the next load.
  void clear(std::size_t i) {
    Lanes<T>& z = part[i / kLanes<T>];
    const auto kept = counting<T>(LaneNumbers<T>()) != T(i % kLanes<T>);
    z = {kept ? z.re : Vector<T>{}, kept ? z.im : Vector<T>{}};
  }
};

template <class T>
void mix(const Block<T>& block, Row<T>& upper, Row<T>& lower) {
  for (Index i = 0; i < Row<T>::kVectors; ++i) block.mix(upper.part[i], lower.part[i]);
}

// Apply `blocks[j]` to the rows `last - j - 1` and `last - j` of a panel, for `j` below `count`.
// Each hands its upper row to the next, in registers.
template <class T>
void mix_upwards(const Block<T>* blocks, Index count, Row<T>* last) {
  static_assert(Row<T>::kVectors == 2);
  Lanes<T> left = last->part[0], right = last->part[1];
  for (Index j = 0; j < count; ++j, --last) {
    Block<T> block = blocks[j];
    auto a = block * Pair<Vector<T>>{last[-1].part[0], left};
    auto b = block * Pair<Vector<T>>{last[-1].part[1], right};
    last->part[0] = a.lower, last->part[1] = b.lower;
    left = a.upper, right = b.upper;
  }
  last->part[0] = left, last->part[1] = right;
}

template <class T>
class Matrix {
 public:
  static constexpr Index kWidth = Row<T>::kColumns;

  // The number of panels that hold this many columns.
  static Index panels(Index columns) { return ceil_div(columns, kWidth); }

  // The spare row in each panel keeps panels from falling on the same sets of the cache.
  Matrix(Workspace& workspace, Index n)
      : n_(n), height_(panels(n) * kWidth + 1), rows_(workspace.take<Row<T>>(panels(n) * height_)) {
    std::fill_n(rows_, panels(n) * height_, Row<T>{});
  }

  Matrix(Workspace& workspace, Index n, const Complex<T>* values) : Matrix(workspace, n) {
    for_rows([&](Row<T>& row, Index at, Index count) { load_lanes(values + at, count, row.part); });
  }

  void store(Complex<T>* values) const {
    for_rows(
        [&](Row<T>& row, Index at, Index count) { store_lanes(row.part, count, values + at); });
  }

  Row<T>* panel(Index p) const { return rows_ + p * height_; }
  Complex<T> get(Index a, std::size_t b) const { return panel(b / kWidth)[a].get(b % kWidth); }
  void set(Index a, std::size_t b, Complex<T> z) { panel(b / kWidth)[a].set(b % kWidth, z); }

  // Become the transpose of `other`, in the square where band `q` of rows crosses panel `p`.
  void take_transposed(const Matrix& other, Index q, Index p) {
    constexpr int lanes = kLanes<T>;
    for (Index across = 0; across < Row<T>::kVectors; ++across) {
      for (Index down = 0; down < Row<T>::kVectors; ++down) {
        const Row<T>* const from = other.panel(q) + p * kWidth + across * lanes;
        Row<T>* const to = panel(p) + q * kWidth + down * lanes;
        for (const auto plane : {&Lanes<T>::re, &Lanes<T>::im}) {
          Vector<T> square[lanes];
#pragma GCC unroll 16
          for (int i = 0; i < lanes; ++i) square[i] = from[i].part[down].*plane;
          transpose(square);
#pragma GCC unroll 16
          for (int i = 0; i < lanes; ++i) to[i].part[across].*plane = square[i];
        }
      }
    }
  }

  // The same for the leading `size` rows and columns.
  void take_transposed(const Matrix& other, Index size) {
    for (Index p = 0; p < panels(size); ++p) {
      for (Index q = 0; q < panels(size); ++q) take_transposed(other, q, p);
    }
  }

 private:
  // Call `visit(row, where it starts in a row-major matrix, how many columns it has)`.
  template <class Visit>
  void for_rows(Visit visit) const {
    for (Index a = 0; a < n_; ++a) {
      for (Index p = 0; p < panels(n_); ++p) {
        visit(panel(p)[a], a * n_ + p * kWidth, std::min(kWidth, n_ - p * kWidth));
      }
    }
  }

  Index n_, height_;
  Row<T>* rows_;
};

}  // namespace jaxmesh
