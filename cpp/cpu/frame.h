// A matrix as the schedule works on it: see `formulas/schedule.h`.
//
// Three things save work here:
// - A panel meets its rotations only when the steps reach it, and then all of them in one pass.
// - Cleared entries mix only with each other, so they are set to zero and left alone.
// - One draw's matrix is kept twice, once transposed. Outside the leading square that the diagonals
//   have reached, each entry has changed in one copy only, so only that square moves between them.

#pragma once

#include "cpu/matrix.h"
#include "formulas/rotation.h"
#include "formulas/schedule.h"

namespace jaxmesh {

template <class V, class Mixer = Undo<V>>
class Frame {
 public:
  static constexpr Index kWidth = Matrix<V>::kWidth;

  // It takes `matrix` over. If the schedule alternates, it is transposed after each diagonal.
  Frame(Workspace& workspace, const Schedule& schedule, Matrix<V> matrix)
      : n_(schedule.n),
        alternates_(schedule.alternates),
        front_(matrix),
        back_(workspace, twice() ? n_ : 0),
        blocks_(workspace.take<Mixer>(n_)) {
    if constexpr (kIsNumber<V>) {
      for (Index p = 0; twice() && p < Matrix<V>::panels(n_); ++p) {
        for (Index q = 0; q < Matrix<V>::panels(n_); ++q) back_.take_transposed(front_, q, p);
      }
    }
  }

  // The first frame of a row-major target.
  Frame(Workspace& workspace, const Schedule& schedule, Each<V, const Complex<Element<V>>> target)
      : Frame(workspace, schedule, [&] {
          const Matrix<V> matrix(workspace, schedule.n);
          matrix.fill([=](Index a, Index b) { return target[schedule.place(a, b)]; });
          return matrix;
        }()) {}

  // Up to date in the leading `size` rows. Diagonal `d` reads `d + 1` of them.
  const Matrix<V>& leading(Index size) {
    if constexpr (kIsNumber<V>) {
      // The new rows of the square were last changed as columns of the other copy.
      for (; twice() && square_ < Matrix<V>::panels(size); ++square_) {
        for (Index p = 0; p < square_; ++p) front_.take_transposed(back_, square_, p);
      }
    }
    return front_;
  }

  // Take diagonal `d`. `choose(j, entries)` gives each block, from the two entries in column `j`.
  template <class Choose>
  void clear(Index d, Choose choose) {
    leading(d + 1);
    V missed{};
    for (Index p = 0; p < Matrix<V>::panels(n_); ++p) {
      const Panel<V> rows = front_.panel(p);
      const Index first = p * kWidth;
      rows.mix_upwards(blocks_, std::min(first, d), d);
      for (Index j = first; j < std::min(first + kWidth, d); ++j) {
        const Index m = d - 1 - j, i = j - first;
        Mixer block = choose(j, Pair<V>{rows.get(m, i), rows.get(m + 1, i)});
        rows.mix(block, m);
        blocks_[j] = block;
        missed += abs2(rows.get(m, i));
        rows.clear(m, i);
      }
    }
    missed_ += missed;
    if (alternates_) turn(d);
  }

  // Store the anti-diagonal once every diagonal is taken, and return the summed squares of the
  // rest.
  V what_is_left(Each<V, Complex<Element<V>>> kept) {
    const Matrix<V>& last = leading(n_);
    V squares = missed_;
    for (Index a = 0; a < n_; ++a) {
      kept.set(a, last.get(a, n_ - 1 - a));
      V row{};
      for (Index b = n_ - a; b < n_; ++b) row += abs2(last.get(a, b));
      squares += row;
    }
    return squares;
  }

 private:
  bool twice() const { return kIsNumber<V> && alternates_; }

  // A part of the square that was all zeros before the last two diagonals is so in both copies.
  void turn(Index d) {
    if constexpr (kIsNumber<V>) {
      std::swap(front_, back_);
      for (Index p = 0; p < square_; ++p) {
        for (Index q = 0; q < square_; ++q) {
          if ((p + q + 2) * kWidth >= d) front_.take_transposed(back_, q, p);
        }
      }
    } else {
      front_.transpose(n_);
    }
  }

  Index n_, square_ = 0;
  bool alternates_;
  Matrix<V> front_, back_;
  Mixer* blocks_;
  V missed_{};  // the squares that the steps left in entries that they should have cleared
};

}  // namespace jaxmesh
