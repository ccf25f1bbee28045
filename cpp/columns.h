// Where the MZIs of a mesh are. Column `c` holds those numbered from `starts[c]` up to
// `starts[c + 1]`, on the upper modes `c % 2`, `c % 2 + 2` and so on.

#pragma once

#include <algorithm>

#include "call.h"

namespace jaxmesh {

struct Range {
  Index begin, end;

  Index size() const { return end - begin; }
};

class Columns {
 public:
  Columns(const Call& call, int input, Index n, Index mzis)
      : n_(n),
        depth_(call.length(input, 0) - 1),
        starts_(call.input<std::int32_t>(input, {depth_ + 1})[0]) {
    require(depth_ >= 0 && starts_[0] == 0 && starts_[depth_] == mzis,
            "the columns must hold every MZI");
    for (Index c = 0; c < depth_; ++c) {
      require(mzis_of(c).size() >= 0 && c % 2 + 2 * mzis_of(c).size() <= n,
              "a column does not fit the modes");
    }
  }

  Range all() const { return {0, depth_}; }
  Range mzis_of(Index column) const { return {starts_[column], starts_[column + 1]}; }
  Index mode_of(Index column, Index mzi) const { return column % 2 + 2 * (mzi - starts_[column]); }

  // Call `visit(mzi, upper mode)` on the MZIs of `columns`, in an order that light could take, or
  // in the reverse. MZIs are left out if light that entered the mesh on `lit` cannot reach them.
  //
  // A band of columns is crossed in slanted waves. Each touches much the same few modes as the
  // last, so these stay in the first cache:
  //
  //     0   1
  //       1   2
  //     1   2
  //       2   3
  template <bool Backwards, class Visit>
  [[gnu::flatten]] void traverse(Range columns, Range lit, Visit visit) const {
    constexpr Index kBand = 8;
    const auto in_order = [](Index count, auto body) {
      for (Index i = 0; i < count; ++i) body(Backwards ? count - 1 - i : i);
    };
    in_order(ceil_div(columns.size(), kBand), [&](Index band) {
      const Index first = columns.begin + band * kBand;
      const Index width = std::min(kBand, columns.end - first);
      // In the column at each offset, the waves that meet an MZI, and the MZI that wave 0 would.
      Range waves[kBand] = {};
      Index origins[kBand] = {};
      for (Index offset = 0; offset < width; ++offset) {
        const Index column = first + offset, lag = (offset + 1 - first % 2) / 2;
        const Index low = std::max<Index>((lit.begin - column - column % 2) / 2, 0);
        const Index high =
            std::min((lit.end + column - column % 2 + 1) / 2, mzis_of(column).size());
        waves[offset] = {low + lag, high + lag};
        origins[offset] = starts_[column] - lag;
      }
      in_order((n_ + width) / 2, [&](Index wave) {
        in_order(width, [&](Index offset) {
          if (waves[offset].begin <= wave && wave < waves[offset].end) {
            visit(origins[offset] + wave, first % 2 + 2 * wave - offset);
          }
        });
      });
    });
  }

 private:
  Index n_, depth_;
  const std::int32_t* starts_;
};

}  // namespace jaxmesh
