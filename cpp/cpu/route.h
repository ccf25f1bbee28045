// The cells of a mesh, in an order that light could take: `Route` in
// `jaxmesh/_kernels/handlers.py`.

#pragma once

#include <algorithm>

#include "cpu/workspace.h"

namespace jaxmesh {

struct Range {
  Index begin, end;

  Index size() const { return end - begin; }
  bool has(Index i) const { return begin <= i && i < end; }
};

struct Step {
  Index cell, column, upper, lower;
};

// Start to load `values[offset]`, which need not exist.
template <class T>
void prefetch(const T* values, Index offset) {
  const auto address = reinterpret_cast<std::uintptr_t>(values) + offset * sizeof(T);
  __builtin_prefetch(reinterpret_cast<const void*>(address));
}

constexpr Index kBand = 8;   // columns: `BAND` in `handlers.py`
constexpr Index kAhead = 2;  // A route jumps between columns, which the CPU does not foresee.

enum class Way { kForwards, kBackwards };

class Route {
 public:
  // From three inputs: the entries, the bands and the starts of the columns.
  Route(const Call& call, int input, Index n, Index cells) : depth_(call.length(input + 2, 0) - 1) {
    const Index entries = call.length(input, 0), bands = ceil_div(depth_, kBand);
    entries_ = reinterpret_cast<const Entry*>(call.input<std::int32_t>(input, {entries, 2})[0]);
    bands_ = call.input<std::int32_t>(input + 1, {bands, 2})[0];
    starts_ = call.input<std::int32_t>(input + 2, {depth_ + 1})[0];

    const auto fits = [&](Entry e) { return e.column < kBand && std::max(e.upper, e.lower) < n; };
    const auto is_entry = [&](Index i) { return 0 <= i && i <= entries; };
    require(depth_ > 0 && starts_[0] == 0 && starts_[depth_] == cells &&
                std::is_sorted(starts_, starts_ + depth_ + 1) &&
                std::all_of(bands_, bands_ + 2 * bands, is_entry) &&
                std::all_of(entries_, entries_ + entries, fits),
            "a cell does not fit the mesh");
  }

  Range columns() const { return {0, depth_}; }
  Range cells(Index column) const { return {starts_[column], starts_[column + 1]}; }

  // Call `visit(step)` on the cells of `columns`. Inlined, this loop runs out of registers. For the
  // same reason `visit` should capture by value: a store to a tile may alias what it refers to.
  template <Way way = Way::kForwards, class Visit>
  [[gnu::noinline, gnu::flatten]] void walk(Range columns, Visit visit) const {
    const auto nth = [](Range range, Index i) {
      return way == Way::kForwards ? range.begin + i : range.end - 1 - i;
    };
    const Entry* const entries = entries_;
    const Range bands{columns.begin / kBand, ceil_div(columns.end, kBand)};
    for (Index b = 0; b < bands.size(); ++b) {
      const Index band = nth(bands, b), start = band * kBand;
      Index first[kBand], count[kBand];
      for (int j = 0; j < kBand; ++j) {
        const Range own = columns.has(start + j) ? cells(start + j) : Range{0, 0};
        first[j] = own.begin, count[j] = own.size();
      }
      const Range own{bands_[2 * band], bands_[2 * band + 1]};
      for (Index i = 0; i < own.size(); ++i) {
        const Entry& e = entries[nth(own, i)];
        if (e.rank >= count[e.column]) continue;
        visit(Step{first[e.column] + e.rank, start + e.column, e.upper, e.lower});
      }
    }
  }

 private:
  struct Entry {
    std::uint16_t column, rank, upper, lower;
  };

  Index depth_;
  const Entry* entries_;
  const std::int32_t *bands_, *starts_;
};

}  // namespace jaxmesh
