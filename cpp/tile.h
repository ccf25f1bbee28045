// A few fields side by side in the lanes of vectors, to be sent through a mesh together.

#pragma once

#include "route.h"

namespace jaxmesh {

// A route jumps between columns, which the CPU does not foresee.
constexpr Index kAhead = 2, kStepsAhead = 16;

// Start to load `values[offset]`, which need not exist.
template <class T>
void prefetch(const T* values, Index offset) {
  const auto address = reinterpret_cast<std::uintptr_t>(values) + offset * sizeof(T);
  __builtin_prefetch(reinterpret_cast<const void*>(address));
}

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

// The cells that light reaches. The others are skipped, which saves a third of a whole matrix.
class Cone {
 public:
  Cone(Workspace& workspace, Index n) : n_(n), first_(workspace.take<std::int32_t>(n)) {
    std::fill_n(first_, n, 0);
  }

  // Start from the light in `tile`, and call `visit(i)` on each step that it reaches, until it has
  // reached every mode. Returns the step after that.
  template <class Light, class Visit>
  [[gnu::flatten]] Index spread(Route route, const Light& tile, Visit visit) {
    constexpr std::int32_t kNever = std::numeric_limits<std::int32_t>::max();
    std::int32_t* const first = first_;
    Index dark = 0, i = 0;
    for (Index mode = 0; mode < n_; ++mode) {
      first_[mode] = tile.is_dark(mode) ? kNever : 0;
      dark += first_[mode] == kNever;
    }
    for (const Index end = route.all().end; i < end && dark > 0; ++i) {
      std::int32_t &upper = first[route[i].upper], &lower = first[route[i].lower];
      if (std::max(upper, lower) == kNever) {
        if (upper == lower) continue;
        (upper == kNever ? upper : lower) = i;
        --dark;
      }
      visit(i);
    }
    return i;
  }

  bool reaches(const Route& route, Index i) const { return first_[route[i].upper] <= i; }

 private:
  Index n_;
  std::int32_t* first_;  // the step from which each mode is lit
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
