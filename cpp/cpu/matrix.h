// A square complex matrix, taken in panels that are two vectors wide. Two keep the arithmetic busy
// while each waits for its last result. The size is padded with zeros to whole panels.
//
// For one draw, a vector holds several columns. Within a panel one row follows another, so a walk
// down the rows streams through memory. With a draw in each lane a vector is one entry, and the
// same memory serves as the transpose.

#pragma once

#include <algorithm>

#include "cpu/draws.h"

namespace jaxmesh {

// Entry `i` of a row of vectors.
template <class V>
Complex<V> entry(const Lanes<V>* row, std::size_t i) {
  if constexpr (kIsNumber<V>) {
    return lane(row[i / kLanes<V>], i % kLanes<V>);
  } else {
    return row[i];
  }
}

template <class V>
void set_entry(Lanes<V>* row, std::size_t i, Complex<V> z) {
  if constexpr (kIsNumber<V>) {
    set_lane(row[i / kLanes<V>], i % kLanes<V>, z);
  } else {
    row[i] = z;
  }
}

// The sum of a vector's entries.
template <class V>
Complex<V> total(Lanes<V> z) {
  if constexpr (kIsNumber<V>) {
    Vector<V> parts[] = {z.re, z.im};
    sum_lanes(parts);
    return {parts[0][0], parts[0][1]};
  } else {
    return z;
  }
}

template <class V>
class Panel {
 public:
  static constexpr Index kWidth = 2 * kLanes<V>;

  Panel(Lanes<V>* first, Index down, Index across) : first_(first), down_(down), across_(across) {}

  // The left or the right vector of row `a`.
  Lanes<V>& operator()(Index a, Index half) const {
    return first_[kIsNumber<V> ? 2 * a + half : a * down_ + half * across_];
  }

  Complex<V> get(Index a, std::size_t i) const {
    return entry<V>(&(*this)(a, i / kLanes<V>), i % kLanes<V>);
  }

  void set(Index a, std::size_t i, Complex<V> z) const {
    set_entry(&(*this)(a, i / kLanes<V>), i % kLanes<V>, z);
  }

  // `set(a, i, {})` by whole vectors, which the CPU can hand straight on to the next load.
  void clear(Index a, std::size_t i) const {
    Lanes<V>& z = (*this)(a, i / kLanes<V>);
    if constexpr (kIsNumber<V>) {
      z = unless(counting<V>(LaneNumbers<V>()) == V(i % kLanes<V>), z);
    } else {
      z = Lanes<V>{};
    }
  }

  // A vector's worth of column `i`, from row `a` down.
  Lanes<V> column(Index a, std::size_t i) const {
    if constexpr (kIsNumber<V>) {
      return collect<Vector<V>>([&](int row) { return get(a + row, i); });
    } else {
      return get(a, i);
    }
  }

  // Apply a block to the rows `m` and `m + 1`.
  template <class Mixer>
  [[gnu::flatten]] void mix(const Mixer& block, Index m) const {
    block.mix((*this)(m, 0), (*this)(m + 1, 0));
    block.mix((*this)(m, 1), (*this)(m + 1, 1));
  }

  // `mix(blocks[j], last - j - 1)` for each `j` below `count`. Each hands its upper row to the
  // next, in registers.
  template <class Mixer>
  [[gnu::flatten]] void mix_upwards(const Mixer* blocks, Index count, Index last) const {
    const Panel rows = *this;
    Lanes<V> left = rows(last, 0), right = rows(last, 1);
    for (Index j = 0; j < count; ++j, --last) {
      Mixer block = blocks[j];
      auto a = block * Pair<Vector<V>>{rows(last - 1, 0), left};
      rows(last, 0) = a.lower, left = a.upper;
      auto b = block * Pair<Vector<V>>{rows(last - 1, 1), right};
      rows(last, 1) = b.lower, right = b.upper;
    }
    rows(last, 0) = left, rows(last, 1) = right;
  }

  // The same blocks in the opposite order.
  template <class Mixer>
  [[gnu::flatten]] void mix_downwards(const Mixer* blocks, Index count, Index last) const {
    const Panel rows = *this;
    Lanes<V> left = rows(last - count, 0), right = rows(last - count, 1);
    for (Index j = count - 1; j >= 0; --j) {
      Mixer block = blocks[j];
      auto a = block * Pair<Vector<V>>{left, rows(last - j, 0)};
      rows(last - j - 1, 0) = a.upper, left = a.lower;
      auto b = block * Pair<Vector<V>>{right, rows(last - j, 1)};
      rows(last - j - 1, 1) = b.upper, right = b.lower;
    }
    rows(last, 0) = left, rows(last, 1) = right;
  }

 private:
  Lanes<V>* first_;
  Index down_, across_;
};

// A view of some workspace: a copy of it has the same entries.
template <class V>
class Matrix {
 public:
  static constexpr Index kWidth = Panel<V>::kWidth;

  // The number of panels that hold this many columns.
  static Index panels(Index columns) { return ceil_div(columns, kWidth); }

  // A spare row keeps what is far apart from falling on the same sets of the cache.
  Matrix(Workspace& workspace, Index n)
      : n_(n),
        across_(panels(n) * kWidth + 1),
        first_(workspace.take<Lanes<V>>(2 * panels(n) * across_)) {
    clear();
  }

  void clear() const { std::fill_n(first_, 2 * panels(n_) * std::max(across_, down_), Lanes<V>{}); }

  // Take `value(a, b)` for every entry.
  template <class Value>
  void fill(Value value) const {
    for_entries([&](Panel<V> rows, Index a, Index i, Index b) { rows.set(a, i, value(a, b)); });
  }

  void store(Each<V, Complex<Element<V>>> out) const {
    for_entries(
        [&](Panel<V> rows, Index a, Index i, Index b) { out.set(a * n_ + b, rows.get(a, i)); });
  }

  Panel<V> panel(Index p) const { return {first_ + 2 * p * across_, down_, across_}; }
  Complex<V> get(Index a, std::size_t b) const { return panel(b / kWidth).get(a, b % kWidth); }
  void set(Index a, std::size_t b, Complex<V> z) const { panel(b / kWidth).set(a, b % kWidth, z); }

  // Transpose the leading `size` rows and columns. The rest must be symmetric, or of no more use.
  void transpose(Index size) {
    if constexpr (kIsNumber<V>) {
      for (Index p = 0; p < 2 * panels(size); ++p) {
        for (Index q = 0; q <= p; ++q) {
          for (const auto plane : {&Lanes<V>::re, &Lanes<V>::im}) {
            Square one = transposed_square(p, q, plane), other = transposed_square(q, p, plane);
            put_square(one, q, p, plane);
            put_square(other, p, q, plane);
          }
        }
      }
    } else {
      std::swap(down_, across_);
    }
  }

  // Become the transpose of `other`, where band `q` of rows crosses panel `p`. For one draw only.
  void take_transposed(const Matrix& other, Index q, Index p) const {
    for (Index i = 2 * p; i < 2 * p + 2; ++i) {
      for (Index j = 2 * q; j < 2 * q + 2; ++j) {
        for (const auto plane : {&Lanes<V>::re, &Lanes<V>::im}) {
          put_square(other.transposed_square(i, j, plane), j, i, plane);
        }
      }
    }
  }

 private:
  using Plane = Vector<V> Lanes<V>::*;

  // The real or the imaginary parts of as many rows as a vector has columns.
  struct Square {
    Vector<V> rows[kLanes<V>];
  };

  [[gnu::always_inline]] Square transposed_square(std::size_t down, std::size_t across,
                                                  Plane plane) const {
    Square square;
#pragma GCC unroll 16
    for (int i = 0; i < kLanes<V>; ++i) {
      square.rows[i] = panel(across / 2)(down * kLanes<V> + i, across % 2).*plane;
    }
    jaxmesh::transpose(square.rows);
    return square;
  }

  [[gnu::always_inline]] void put_square(const Square& square, std::size_t down, std::size_t across,
                                         Plane plane) const {
#pragma GCC unroll 16
    for (int i = 0; i < kLanes<V>; ++i) {
      panel(across / 2)(down * kLanes<V> + i, across % 2).*plane = square.rows[i];
    }
  }

  // Call `visit(panel, row, column in the panel, column)`.
  template <class Visit>
  [[gnu::flatten]] void for_entries(Visit visit) const {
    for (Index p = 0; p < panels(n_); ++p) {
      const Panel<V> rows = panel(p);
      const Index width = std::min(kWidth, n_ - p * kWidth);
      for (Index a = 0; a < n_; ++a) {
        for (Index i = 0; i < width; ++i) visit(rows, a, i, p * kWidth + i);
      }
    }
  }

  Index n_, down_ = 1, across_;
  Lanes<V>* first_;
};

}  // namespace jaxmesh
