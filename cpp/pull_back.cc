// The gradient of `propagate`.
//
// At an MZI with block B and input x, a cotangent c on its outputs adds c x^T to the gradient of B,
// and goes on backwards as B^T c. No x was stored: each is recovered from the output, by B^-1.
// Loss makes that amplify rounding, so a run of columns that could amplify it too much is cut in
// two, and the light at the cut is computed afresh from the input.

#include <vector>

#include "tile.h"

namespace jaxmesh {
namespace {

// The sum of c x^T over the fields of two tiles, for `mode` and the mode below it.
template <class T, int Width>
void add_outer_product(const Tile<T, Width>& c, const Tile<T, Width>& x, Index mode,
                       Block<T>& sum) {
  Block<Vector<T>> g{};
#pragma GCC unroll 8
  for (int i = 0; i < Width; ++i) {
    Lanes<T> c0 = c.row(mode)[i], c1 = c.row(mode + 1)[i];
    Lanes<T> x0 = x.row(mode)[i], x1 = x.row(mode + 1)[i];
    g = {multiply_add(c0, x0, g.a), multiply_add(c0, x1, g.b), multiply_add(c1, x0, g.c),
         multiply_add(c1, x1, g.d)};
  }
  add_lanes(g, sum);
}

template <class T, int Width>
class Adjoint {
 public:
  Adjoint(Workspace& workspace, const Columns& mesh, Index n, Index mzis, const Block<T>* blocks,
          Block<T>* gradient, Tile<T, Width>& cotangents)
      : cotangents_(cotangents),
        mesh_(mesh),
        blocks_(blocks),
        inverses_(workspace.take<Block<T>>(mzis)),
        gradient_(gradient),
        growth_(workspace.take<T>(mesh.all().size())) {
    for (Index span = mesh.all().size(); span > 1; span = ceil_div(span, 2)) {
      cuts_.emplace_back(workspace, n);
    }
    for (Index column = 0; column < mesh.all().size(); ++column) invert(column);
    std::fill_n(gradient, mzis, Block<T>{});
  }

  // Take the cotangents back through `columns`, given the light before and after them. `after` is
  // used up. `lit` is as for `traverse`.
  void run(Range columns, Range lit, const Tile<T, Width>& before, Tile<T, Width>& after,
           Index level = 0) {
    const bool invertible = is_invertible(columns);
    if (invertible || columns.size() == 1) {
      mesh_.traverse<true>(columns, lit, [&](Index mzi, Index mode) {
        prefetch(blocks_ + mzi, -kAhead);
        prefetch(inverses_ + mzi, -kAhead);
        prefetch(gradient_ + mzi, -kAhead);
        if (invertible) after.mix(mode, inverses_[mzi]);
        add_outer_product(cotangents_, invertible ? after : before, mode, gradient_[mzi]);
        cotangents_.mix(mode, blocks_[mzi].transposed());
      });
      return;
    }
    const Index middle = columns.begin + columns.size() / 2;
    Tile<T, Width>& cut = cuts_[level];
    cut.copy(before);
    cut.send(mesh_, {columns.begin, middle}, lit, blocks_);
    run({middle, columns.end}, lit, cut, after, level + 1);
    run({columns.begin, middle}, lit, before, cut, level + 1);
  }

 private:
  // Also bounds the column's squared condition number, by Gershgorin's discs of each B^H B.
  void invert(Index column) {
    T least = 1, most = 1;
    for (Index mzi = mesh_.mzis_of(column).begin; mzi < mesh_.mzis_of(column).end; ++mzi) {
      Block<T> b = blocks_[mzi];
      const T left = abs2(b.a) + abs2(b.c), right = abs2(b.b) + abs2(b.d);
      const Complex<T> overlap = conj(b.a) * b.b + conj(b.c) * b.d;
      const T radius = std::abs(overlap.re) + std::abs(overlap.im);
      least = std::min(least, std::min(left, right) - radius);
      most = std::max(most, std::max(left, right) + radius);
      inverses_[mzi] = b.inverse();
    }
    growth_[column] = least > 0 ? most / least : std::numeric_limits<T>::infinity();
  }

  // Whether running backwards costs at most three digits, or one in single precision.
  bool is_invertible(Range columns) const {
    T growth = 1;
    for (Index column = columns.begin; column < columns.end; ++column) growth *= growth_[column];
    return growth <= square<T>(sizeof(T) == 8 ? 1000 : 10);
  }

  Tile<T, Width>& cotangents_;
  const Columns& mesh_;
  const Block<T>* blocks_;
  Block<T>*inverses_, *gradient_;
  T* growth_;
  std::vector<Tile<T, Width>> cuts_;
};

// Each part gives its own gradient of the blocks, and XLA adds them. Without the option `fields`
// the gradient of the fields is not wanted, so dark MZIs are skipped, and that result is empty.
template <class T>
void pull_back(const Call& call) {
  const Index mzis = call.length(0, 0), n = call.length(1, 0), count = call.length(1, 1);
  const Index parts = call.option("parts");
  const bool of_fields = call.option("fields");
  const auto blocks = call.input<Block<T>>(0, {mzis, 2, 2});
  const auto inputs = call.input<Complex<T>>(1, {n, count});
  const auto outputs = call.input<Complex<T>>(2, {n, count});
  const auto cotangents = call.input<Complex<T>>(3, {n, count});
  const Columns mesh(call, 4, n, mzis);
  const auto block_gradients = call.result<Block<T>>(0, {parts, mzis, 2, 2});
  const auto field_gradients = call.result<Complex<T>>(1, {n, of_fields ? count : 0});

  call.for_each(parts, [&](Index item, Index part, Workspace& workspace) {
    with_tile<T>(workspace, n, count, parts, [&](auto back) {
      decltype(back) before(workspace, n), after(workspace, n);
      Block<T>* const gradient = block_gradients[item] + part * mzis;
      Adjoint adjoint(workspace, mesh, n, mzis, blocks[item], gradient, back);
      back.for_share(count, part, parts, [&](Range some) {
        before.load(inputs[item], count, some);
        after.load(outputs[item], count, some);
        back.load(cotangents[item], count, some);
        adjoint.run(mesh.all(), of_fields ? Range{0, n} : before.lit(), before, after);
        if (of_fields) back.store(field_gradients[item], count, some);
      });
    });
  });
}

}  // namespace

JAXMESH_KERNEL(pull_back)

}  // namespace jaxmesh
