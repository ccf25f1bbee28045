// A few fields side by side in the lanes of vectors, to be sent through a mesh together.

#pragma once

#include "cpu/route.h"

namespace jaxmesh {

// Each mode has a row of `Width` vectors.
template <class T, int Width>
class Tile {
 public:
  static constexpr Index kCapacity = Width * kLanes<T>;

  Tile(Workspace& workspace, Index n) : n_(n), rows_(workspace.take<Lanes<T>>(n * Width)) {}

  // Take the columns `fields` of a matrix that has `stride` of them. Spare lanes are dark.
  void load(const Complex<T>* matrix, Index stride, Range fields) {
    if (fields.size() < kCapacity) std::fill_n(rows_, n_ * Width, Lanes<T>{});
    for (Index mode = 0; mode < n_; ++mode) {
      load_lanes(matrix + mode * stride + fields.begin, fields.size(), row(mode));
    }
  }

  void store(Complex<T>* matrix, Index stride, Range fields) const {
    for (Index mode = 0; mode < n_; ++mode) {
      store_lanes(row(mode), fields.size(), matrix + mode * stride + fields.begin);
    }
  }

  // The same for a diagonal matrix, of which only the diagonal is kept.
  void load_diagonal(const Complex<T>* values, Range fields) {
    std::fill_n(rows_, n_ * Width, Lanes<T>{});
    for (Index i = 0, mode = fields.begin; mode < fields.end; ++i, ++mode) {
      set_lane(row(mode)[i / kLanes<T>], i % kLanes<T>, values[mode]);
    }
  }

  void store_diagonal(Complex<T>* values, Range fields) const {
    for (Index i = 0, mode = fields.begin; mode < fields.end; ++i, ++mode) {
      values[mode] = lane(row(mode)[i / kLanes<T>], i % kLanes<T>);
    }
  }

  void copy(const Tile& other) { std::copy_n(other.rows_, n_ * Width, rows_); }

  bool is_dark(Index mode) const {
    static constexpr Lanes<T> kDark[Width] = {};
    return std::memcmp(row(mode), kDark, sizeof(kDark)) == 0;
  }

  void mix(Step step, Block<T> block) {
    Lanes<T>*const upper = row(step.upper), *const lower = row(step.lower);
#pragma GCC unroll 8
    for (int i = 0; i < Width; ++i) block.mix(upper[i], lower[i]);
  }

  Lanes<T>* row(Index mode) const { return rows_ + mode * Width; }

  // Call `visit(range)` on one part's share of the tiles of `count` fields. The shares are fixed,
  // so that sums over them round alike in every run.
  template <class Visit>
  static void for_share(Index count, Index part, Index parts, Visit visit) {
    for (Index first = part * kCapacity; first < count; first += parts * kCapacity) {
      visit(Range{first, std::min(first + kCapacity, count)});
    }
  }

 private:
  Index n_;
  Lanes<T>* rows_;
};

// The cells that light reaches, so that the others can be skipped. At first that is all of them.
class Cone {
 public:
  Cone(Workspace& workspace, Index n) : n_(n), first_(workspace.take<std::int32_t>(n)) {
    std::fill_n(first_, n, 0);
  }

  // Call `visit(step)` on each cell that the light reaches, band by band, until every mode is lit.
  // Returns the columns that are left.
  template <class IsDark, class Visit>
  Range spread(const Route& route, IsDark is_dark, Visit visit) {
    // This has every bit that a column can have, so one `|` finds it in either of two modes.
    constexpr std::int32_t kNever = std::numeric_limits<std::int32_t>::max();
    Index dark = 0;
    for (Index mode = 0; mode < n_; ++mode) {
      first_[mode] = is_dark(mode) ? kNever : 0;
      dark += first_[mode] == kNever;
    }
    auto pass = [first = first_, &dark, visit](Step step) mutable {
      const std::int32_t upper = first[step.upper], lower = first[step.lower];
      if (__builtin_expect((upper | lower) == kNever, 0)) {
        if (upper == lower) return;
        first[upper == kNever ? step.upper : step.lower] = step.column;
        --dark;
      }
      visit(step);
    };
    Range left = route.columns();
    for (; left.size() > 0 && dark > 0; left.begin = std::min(left.begin + kBand, left.end)) {
      route.walk({left.begin, std::min(left.begin + kBand, left.end)}, pass);
    }
    return left;
  }

  bool reaches(Step step) const { return first_[step.upper] <= step.column; }

 private:
  Index n_;
  std::int32_t* first_;  // the column from which each mode is lit
};

// The fields that enter a mesh, `(n, count)`. With the option `diagonal` they are a diagonal
// matrix, of which only the `n` entries are given.
template <class T>
struct Inputs {
  Inputs(const Call& call, int input)
      : diagonal(call.option("diagonal")),
        n(call.length(input, 0)),
        count(diagonal ? n : call.length(input, 1)),
        values(diagonal ? call.input<Complex<T>>(input, {n})
                        : call.input<Complex<T>>(input, {n, count})) {}

  template <int Width>
  void load(Index item, Range some, Tile<T, Width>& tile) const {
    diagonal ? tile.load_diagonal(values[item], some) : tile.load(values[item], count, some);
  }

  // A zero on the diagonal counts as light, since it has a gradient.
  template <int Width>
  auto is_dark(Range some, Tile<T, Width> loaded) const {
    return [this, some, loaded](Index mode) {
      return diagonal ? !some.has(mode) : loaded.is_dark(mode);
    };
  }

  const bool diagonal;
  const Index n, count;
  const Batch<const Complex<T>> values;
};

// Call `run(tile)` with an empty tile of the width that suits `count` fields in `parts` shares. A
// wide one pays better for the loading of each block, if there is light to fill it.
template <class T, class Run>
void with_tile(Workspace& workspace, Index n, Index count, Index parts, Run run) {
  const Index vectors = ceil_div(count, parts * kLanes<T>);
  if (vectors >= 4) return run(Tile<T, 4>(workspace, n));
  if (vectors >= 2) return run(Tile<T, 2>(workspace, n));
  return run(Tile<T, 1>(workspace, n));
}

}  // namespace jaxmesh
