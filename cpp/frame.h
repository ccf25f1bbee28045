// A matrix as the schedule works on it: see `jaxmesh/_optics/schedule.py`. Step `j` of diagonal `d`
// mixes the rows `m = d - 1 - j` and `m + 1`, and clears the entry `(m, j)`.
//
// Three things save work here:
// - A panel meets its rotations only when the steps reach it, and then all of them in one pass.
// - Cleared entries mix only with each other, so they are set to zero and left alone.
// - The matrix is kept twice, once transposed. Outside the leading square that the diagonals have
//   reached, each entry has changed in one copy only, so only that square moves between them.

#pragma once

#include "matrix.h"

namespace jaxmesh {

// Two entries scaled to unit length. Rounding counts as zero, and two zeros ask for bar.
template <class T>
Pair<T> direction(Pair<T> entries) {
  const auto cleaned = [](Complex<T> z) {
    return abs2(z) <= square(4 * kEpsilon<T>) ? Complex<T>{} : z;
  };
  const Complex<T> upper = cleaned(entries.upper), lower = cleaned(entries.lower);
  const T power = abs2(upper) + abs2(lower);
  if (power == 0) return {{0, 0}, {1, 0}};
  const T scale = 1 / std::sqrt(power);
  return {upper * scale, lower * scale};
}

// The block that sends the unit vector `row` to (0, 1): `rotation(row).conj()`.
template <class T>
Block<T> undoing(Pair<T> row) {
  return {row.lower, -row.upper, conj(row.upper), conj(row.lower)};
}

// The MZI of each step, in the order in which they are taken.
class Order {
 public:
  Order(const Call& call, int input, Index n)
      : size_(n * (n - 1) / 2), mzis_(call.input<std::int32_t>(input, {size_})[0]) {
    const auto exists = [&](Index mzi) { return 0 <= mzi && mzi < size_; };
    require(std::all_of(mzis_, mzis_ + size_, exists), "the order names an MZI that is not there");
  }

  Index size() const { return size_; }
  Index operator()(Index d, Index j) const { return mzis_[d * (d - 1) / 2 + j]; }

 private:
  Index size_;
  const std::int32_t* mzis_;
};

template <class T>
class Frame {
 public:
  static constexpr Index kWidth = Matrix<T>::kWidth;

  // With `alternates`, the frame is transposed after each diagonal.
  Frame(Workspace& workspace, Index n, const Complex<T>* values, bool alternates)
      : n_(n),
        alternates_(alternates),
        front_(workspace, n, values),
        back_(workspace, alternates ? n : 0),
        blocks_(workspace.take<Block<T>>(n)) {
    if (alternates) back_.take_transposed(front_, n);
  }

  // Up to date in the leading `d + 1` rows, which are all that diagonal `d` reads.
  const Matrix<T>& before(Index d) {
    reach(d + 1);
    return front_;
  }

  // Take diagonal `d`. `choose(j, entries)` gives each block, from the two entries in column `j`.
  template <class Choose>
  void clear(Index d, Choose choose) {
    reach(d + 1);
    for (Index p = 0; p < Matrix<T>::panels(n_); ++p) {
      Row<T>* const rows = front_.panel(p);
      const Index known = std::min(p * kWidth, d);
      mix_upwards(blocks_, known, rows + d);
      for (Index j = known; j < std::min(known + kWidth, d) && known == p * kWidth; ++j) {
        Row<T>&upper = rows[d - 1 - j], &lower = rows[d - j];
        blocks_[j] = choose(j, Pair<T>{upper.get(j - known), lower.get(j - known)});
        mix(blocks_[j], upper, lower);
        missed_ += abs2(upper.get(j - known));
        upper.clear(j - known);
      }
    }
    if (alternates_) turn(d);
  }

  // Store the anti-diagonal once every diagonal is taken, and return the summed squares of the
  // rest.
  T what_is_left(Complex<T>* kept) {
    const Matrix<T>& last = whole();
    double squares = missed_;
    for (Index a = 0; a < n_; ++a) {
      kept[a] = last.get(a, n_ - 1 - a);
      for (Index b = n_ - a; b < n_; ++b) squares += abs2(last.get(a, b));
    }
    return T(squares);
  }

  const Matrix<T>& whole() {
    reach(n_);
    return front_;
  }

 private:
  // Grow the leading square. Its new rows were last changed as columns of the other copy.
  void reach(Index size) {
    for (; alternates_ && square_ < Matrix<T>::panels(size); ++square_) {
      for (Index p = 0; p < square_; ++p) front_.take_transposed(back_, square_, p);
    }
  }

  // A part of the square that was all zeros before the last two diagonals is so in both copies.
  void turn(Index d) {
    std::swap(front_, back_);
    for (Index p = 0; p < square_; ++p) {
      for (Index q = 0; q < square_; ++q) {
        if ((p + q + 2) * kWidth >= d) front_.take_transposed(back_, q, p);
      }
    }
  }

  Index n_, square_ = 0;
  bool alternates_;
  Matrix<T> front_, back_;
  Block<T>* blocks_;
  T missed_ = 0;  // the squares that the steps left in entries that they should have cleared
};

}  // namespace jaxmesh
