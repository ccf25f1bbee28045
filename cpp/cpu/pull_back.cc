// The gradient of `propagate`.
//
// At a cell with block B and input x, a cotangent c on its outputs adds c x^T to the gradient of B,
// and goes on backwards as B^T c. No x was stored: each is recovered from the output, by B^-1.
// Loss makes that amplify rounding, so a run of columns that could amplify it too much is cut in
// two, and the light at the cut is computed afresh from the input.

#include <vector>

#include "cpu/tile.h"
#include "formulas/gains.h"

namespace jaxmesh {
namespace {

// The sum of c x^T over the fields of two tiles, for the two modes of a step.
template <class T, int Width>
void add_to_gradient(const Tile<T, Width>& c, const Tile<T, Width>& x, Step step, Block<T>& sum) {
  Block<Vector<T>> g{};
#pragma GCC unroll 8
  for (int i = 0; i < Width; ++i) {
    g = add_outer_product<Vector<T>>({c.row(step.upper)[i], c.row(step.lower)[i]},
                                     {x.row(step.upper)[i], x.row(step.lower)[i]}, g);
  }
  add_lanes(g, sum);
}

template <class T, int Width>
class Adjoint {
 public:
  Adjoint(Workspace& workspace, Route route, Cone cone, Index n, Index cells,
          const Block<T>* blocks, Block<T>* gradient, Tile<T, Width>& cotangents)
      : cotangents_(cotangents),
        route_(route),
        cone_(cone),
        blocks_(blocks),
        inverses_(workspace.take<Block<T>>(cells)),
        gradient_(gradient),
        growths_(workspace.take<T>(route.columns().size())) {
    const Index depth = route.columns().size();
    for (Index span = depth; span > 1; span = ceil_div(span, 2)) cuts_.emplace_back(workspace, n);
    for (Index column = 0; column < depth; ++column) invert(column);
    std::fill_n(gradient, cells, Block<T>{});
  }

  // Take the cotangents back through `columns`, given the light before and after them. `after` is
  // used up.
  void run(Range columns, const Tile<T, Width>& before, Tile<T, Width>& after, Index level = 0) {
    if (is_invertible(growths_, columns.begin, columns.end)) return back<true>(columns, after);
    if (columns.size() == 1) return back<false>(columns, before);
    const Range first{columns.begin, columns.begin + columns.size() / 2};
    Tile<T, Width>& cut = cuts_[level];
    cut.copy(before);
    const auto pass = [&](Step step) {
      if (cone_.reaches(step)) cut.mix(step, blocks_[step.cell]);
    };
    route_.walk(first, pass);
    run({first.end, columns.end}, cut, after, level + 1);
    run(first, before, cut, level + 1);
  }

 private:
  template <bool Invertible>
  void back(Range columns, Tile<T, Width> light) {
    auto undo = [light, cotangents = cotangents_, cone = cone_, blocks = blocks_,
                 inverses = inverses_, gradient = gradient_](Step step) mutable {
      if (!cone.reaches(step)) return;
      prefetch(blocks, step.cell - kAhead);
      prefetch(inverses, step.cell - kAhead);
      prefetch(gradient, step.cell - kAhead);
      if (Invertible) light.mix(step, inverses[step.cell]);
      add_to_gradient(cotangents, light, step, gradient[step.cell]);
      cotangents.mix(step, blocks[step.cell].transposed());
    };
    route_.walk<Way::kBackwards>(columns, undo);
  }

  void invert(Index column) {
    Gains<T> gains;
    for (Index cell = route_.cells(column).begin; cell < route_.cells(column).end; ++cell) {
      Block<T> b = blocks_[cell];
      gains.include(b);
      inverses_[cell] = b.inverse();
    }
    growths_[column] = gains.growth();
  }

  Tile<T, Width>& cotangents_;
  Route route_;
  Cone cone_;
  const Block<T>* blocks_;
  Block<T>*inverses_, *gradient_;
  T* growths_;
  std::vector<Tile<T, Width>> cuts_;
};

// Each part gives its own gradient of the blocks, and XLA adds them. Without the option `fields`
// the gradient of the fields is not wanted, and that result is empty. Cells that no light reaches
// are skipped, unless a whole matrix of fields wants its gradient, zeros and all.
template <class T>
void pull_back(const Call& call) {
  const Inputs<T> inputs(call, 1);
  const Index cells = call.length(0, 0), n = inputs.n, count = inputs.count;
  const Index parts = call.option("parts");
  const bool of_fields = call.option("fields"), whole = of_fields && !inputs.diagonal;
  const auto blocks = call.input<Block<T>>(0, {cells, 2, 2});
  const auto outputs = call.input<Complex<T>>(2, {n, count});
  const auto cotangents = call.input<Complex<T>>(3, {n, count});
  const Route route(call, 4, n, cells);
  const auto block_gradients = call.result<Block<T>>(0, {parts, cells, 2, 2});
  const Index width = whole ? count : of_fields ? 1 : 0;
  const auto field_gradients = call.result<Complex<T>>(1, {n, width});

  for_each(call, parts, [&](Index item, Index part, Workspace& workspace) {
    with_tile<T>(workspace, n, count, parts, [&](auto back) {
      decltype(back) before(workspace, n), after(workspace, n);
      Block<T>* const gradient = block_gradients[item] + part * cells;
      Cone cone(workspace, n);
      Adjoint adjoint(workspace, route, cone, n, cells, blocks[item], gradient, back);
      back.for_share(count, part, parts, [&](Range some) {
        inputs.load(item, some, before);
        after.load(outputs[item], count, some);
        back.load(cotangents[item], count, some);
        if (!whole) cone.spread(route, inputs.is_dark(some, before), [](Step) {});
        adjoint.run(route.columns(), before, after);
        if (whole) back.store(field_gradients[item], count, some);
        if (of_fields && !whole) back.store_diagonal(field_gradients[item], some);
      });
    });
  });
}

}  // namespace

JAXMESH_KERNEL(pull_back)

}  // namespace jaxmesh
