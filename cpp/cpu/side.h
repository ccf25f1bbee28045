// The finished MZIs on one side of the mesh: `near` or `far` in
// `jaxmesh/methods/_self_configuration/simulation.py`.
//
// An MZI mixes two columns with what it does, and two rows with what it is taken to do. The two
// commute, and a vector can mix only rows. So the matrix is kept transposed, and the second kind
// waits for the end of the diagonal. Until then, only the two rows in use are brought up to date.

#pragma once

#include "cpu/frame.h"

namespace jaxmesh {

template <class V>
class Side {
 public:
  static constexpr Index kWidth = Matrix<V>::kWidth;

  Side(Workspace& workspace, Index n)
      : n_(n),
        transposed_(workspace, n),
        upper_(workspace.take<Lanes<V>>(ceil_div(n, kLanes<V>))),
        lower_(workspace.take<Lanes<V>>(ceil_div(n, kLanes<V>))) {}

  const Matrix<V>& transposed() const { return transposed_; }

  // Begin anew, with no MZI, and `factor(a)` on each port.
  template <class Factor>
  void reset(Factor factor) {
    transposed_.clear();
    for (Index a = 0; a < n_; ++a) transposed_.set(a, a, factor(a));
  }

  // Reach step `j` of diagonal `d`, given the `actual` blocks before it. Returns the step's two
  // rows times column `j` of `view`.
  Pair<V> advance(Index d, Index j, const Block<V>* actual, const Matrix<V>& view) {
    const std::size_t m = d - 1 - j;
    const Panel<V> rows = transposed_.panel(m / kWidth), seen = view.panel(j / kWidth);
    Lanes<V>*const upper = upper_, *const lower = lower_;
    if (j == 0) {
      const Panel<V> last = transposed_.panel(d / kWidth);
      for (Index i = 0; i * kLanes<V> <= d; ++i) lower[i] = last.column(i * kLanes<V>, d % kWidth);
    } else {
      const Index done = (m + 1) % kWidth ? j - 1 : 0;
      rows.mix_upwards(actual + done, j - done, d - done);
    }
    Lanes<V> sums[4] = {};
    for (Index i = 0; i * kLanes<V> <= d; ++i) {
      Lanes<V> fresh = rows.column(i * kLanes<V>, m % kWidth), carried = lower[i];
      Lanes<V> light = seen.column(i * kLanes<V>, j % kWidth);
      upper[i] = fresh;
      add_product(fresh, light, sums[0], sums[1]);
      add_product(carried, light, sums[2], sums[3]);
    }
    return {total<V>(sums[0] + sums[1]), total<V>(sums[2] + sums[3])};
  }

  // Takes a probe on the step's two rows to the fields on the MZI's inputs.
  Block<V> corner(Index m) const {
    return {entry<V>(upper_, m), entry<V>(lower_, m), entry<V>(upper_, m + 1),
            entry<V>(lower_, m + 1)};
  }

  // Leave the step, whose upper row is the lower one of the next.
  void retire(Index d, Index m, const Block<V>& actual, Undo<V> undo) {
    Lanes<V>*const upper = upper_, *const lower = lower_;
    for (Index i = 0; i * kLanes<V> <= d; ++i) {
      lower[i] = (undo * Pair<Vector<V>>{upper[i], lower[i]}).upper;
    }
    const Pair<V> mixed = actual * Pair<V>{entry<V>(lower, m), entry<V>(lower, m + 1)};
    set_entry(lower, m, mixed.upper);
    set_entry(lower, m + 1, mixed.lower);
  }

  // After the last step of a diagonal.
  void finish(Index d, const Block<V>* actual, const Undo<V>* undo) {
    for (Index p = 0; p < Matrix<V>::panels(d + 1); ++p) {
      const Index done = std::max<Index>(d - 1 - p * kWidth, 0);
      transposed_.panel(p).mix_upwards(actual + done, d - done, d - done);
    }
    transposed_.transpose(d + 1);
    apply(d, undo);
    transposed_.transpose(d + 1);
  }

  // After `reset`, take every other diagonal up to `d` at once. The blocks are by step.
  void rebuild(Index d, const Block<V>* actual, const Undo<V>* undo) {
    for (Index e = 2 - d % 2; e <= d; e += 2) apply(e, actual + Schedule::step(e, 0));
    transposed_.transpose(d + 1);
    for (Index e = 2 - d % 2; e <= d; e += 2) apply(e, undo + Schedule::step(e, 0), d + 1);
    transposed_.transpose(d + 1);
  }

 private:
  template <class Mixer>
  void apply(Index d, const Mixer* blocks, Index columns = 0) {
    for (Index p = 0; p < Matrix<V>::panels(std::max(d + 1, columns)); ++p) {
      transposed_.panel(p).mix_upwards(blocks, d, d);
    }
  }

  // In two sums, so that neither waits for the other.
  [[gnu::always_inline]] static void add_product(Lanes<V> a, Lanes<V> b, Lanes<V>& real,
                                                 Lanes<V>& imag) {
    real = {real.re + a.re * b.re, real.im + a.re * b.im};
    imag = {imag.re - a.im * b.im, imag.im + a.im * b.re};
  }

  Index n_;
  Matrix<V> transposed_;
  Lanes<V>*upper_, *lower_;
};

}  // namespace jaxmesh
