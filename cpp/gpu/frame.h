// A matrix as the schedule works on it: see `formulas/schedule.h`.
//
// Each thread has a column, and carries the lower of the two rows in use up that column in a
// register. The thread of column `j` chooses the block of step `j`. If there are more columns than
// threads, they are taken in panels, each of which first catches up with the blocks before it.
// Cleared entries mix only with each other, so a thread is done once it has made its choice.

#pragma once

#include "ffi/arrays.h"
#include "gpu/matrix.h"

namespace jaxmesh {

template <class T, class Mixer>
class Frame {
 public:
  // The first frame of a row-major target. `room` is for its entries, and `blocks` for `n` blocks.
  DEVICE Frame(Team& team, const Schedule& schedule, const Complex<T>* target, Complex<T>* room,
               Mixer* blocks)
      : team_(team),
        n_(int(schedule.n)),
        alternates_(schedule.alternates),
        matrix_(Matrix<T>::with_columns(n_, room)),
        blocks_(blocks) {
    const bool by_rows = schedule.from_output;  // so that neighbours read neighbouring entries
    matrix_.fill(team, n_, [&](int a, int b) {
      return target[by_rows ? schedule.place(a, b) : schedule.place(b, a)];
    });
    if (!by_rows) matrix_ = matrix_.transposed();
    team.wait();
  }

  // Take diagonal `d`. Every thread calls `step(j, own, entries)`, which must give all of them the
  // same block. In the thread that `chooses(j)`, `entries` are the two in column `j`, and `own` is
  // what `fetch(j)` gave. All threads fetch at once, so that no step waits for its own inputs.
  template <class Fetch, class Step>
  DEVICE void clear(int d, Fetch fetch, Step step) {
    for (panel_ = 0; panel_ < n_; panel_ += team_.size) {
      const int b = panel_ + team_.rank, done = lesser(panel_, d);
      const auto own = fetch(lesser(b, d - 1));
      Pair<T> entries{};
      if (b < n_) {
        entries.lower = mix_along<kUpwards>(matrix_, b, d, blocks_, done);
        entries.upper = matrix_(greater(d - 1 - done, 0), b);
      }
      for (int j = panel_; j < lesser(panel_ + team_.size, d); ++j) {
        const int m = d - 1 - j;
        const bool mixes = j <= b && b < n_;
        const Complex<T> next = mixes && m > 0 ? matrix_(m - 1, b) : Complex<T>{};
        const Mixer block = step(j, own, entries);
        if (!mixes) continue;
        const Pair<T> mixed = block * entries;
        matrix_(m + 1, b) = mixed.lower;
        entries = {next, mixed.upper};
        if (j == b && panel_ + team_.size < n_) blocks_[j] = block;
      }
      if (b < d) {
        missed_ += abs2(entries.lower);
        matrix_(d - 1 - b, b) = {};
      } else if (b < n_) {
        matrix_(0, b) = entries.lower;
      }
      team_.wait();
    }
    if (alternates_) matrix_ = matrix_.transposed();
  }

  DEVICE bool chooses(int j) const { return j == panel_ + team_.rank; }

  DEVICE Complex<T> anti_diagonal(int a) const { return matrix_(a, n_ - 1 - a); }

  // Store what an elimination gives once every diagonal is taken. `unreachable` is this thread's
  // count.
  DEVICE void finish(const EliminationArrays<T>& arrays, Index item, int unreachable) {
    T sums[] = {missed_, T(unreachable)};
    team_.each(n_, [&](int b) {
      arrays.kept[item][b] = anti_diagonal(b);
      for (int a = n_ - b; a < n_; ++a) sums[0] += abs2(matrix_(a, b));
    });
    team_.sum(sums);
    if (team_.rank == 0) *arrays.rest[item] = sums[0], *arrays.unreachable[item] = sums[1];
  }

 private:
  Team& team_;
  int n_, panel_ = 0;
  bool alternates_;
  Matrix<T> matrix_;
  Mixer* blocks_;
  T missed_ = 0;  // the squares that this thread left in entries that it should have cleared
};

}  // namespace jaxmesh
