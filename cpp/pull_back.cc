// The gradient of `propagate`.
//
// At a cell with block B and input x, a cotangent c on its outputs adds c x^T to the gradient of B,
// and goes on backwards as B^T c. No x was stored: each is recovered from the output, by B^-1.
// Loss makes that amplify rounding, so a run of columns that could amplify it too much is cut in
// two, and the light at the cut is computed afresh from the input.

#include <vector>

#include "tile.h"

namespace jaxmesh {
namespace {

// The sum of c x^T over the fields of two tiles, for the two modes of a step.
template <class T, int Width>
void add_outer_product(const Tile<T, Width>& c, const Tile<T, Width>& x, Step step, Block<T>& sum) {
  Block<Vector<T>> g{};
#pragma GCC unroll 8
  for (int i = 0; i < Width; ++i) {
    Lanes<T> c0 = c.row(step.upper)[i], c1 = c.row(step.lower)[i];
    Lanes<T> x0 = x.row(step.upper)[i], x1 = x.row(step.lower)[i];
    g = {multiply_add(c0, x0, g.a), multiply_add(c0, x1, g.b), multiply_add(c1, x0, g.c),
         multiply_add(c1, x1, g.d)};
  }
  add_lanes(g, sum);
}

// The column of each step. A route finishes each `band` of columns before it starts the next.
struct Columns {
  const std::int32_t* of_step;
  Index depth, band;

  Range steps_around(Range columns, Range steps) const {
    const auto first_from = [&](Index column) {
      const auto earlier = [&](Index each) { return each < column; };
      return std::partition_point(of_step + steps.begin, of_step + steps.end, earlier) - of_step;
    };
    return {first_from(columns.begin / band * band),
            first_from(ceil_div(columns.end, band) * band)};
  }

  bool has(Range columns, Index i) const {
    return columns.begin <= of_step[i] && of_step[i] < columns.end;
  }
};

template <class T, int Width>
class Adjoint {
 public:
  Adjoint(Workspace& workspace, Route route, Columns columns, const Cone& cone, Index n,
          const Block<T>* blocks, Block<T>* gradient, Tile<T, Width>& cotangents)
      : cotangents_(cotangents),
        route_(route),
        columns_(columns),
        cone_(cone),
        blocks_(blocks),
        inverses_(workspace.take<Block<T>>(route.all().size())),
        gradient_(gradient),
        gains_(workspace.take<Gains>(columns.depth)) {
    for (Index span = columns.depth; span > 1; span = ceil_div(span, 2)) {
      cuts_.emplace_back(workspace, n);
    }
    std::fill_n(gains_, columns.depth, Gains{1, 1});
    for (Index i = 0; i < route.all().end; ++i) invert(i);
    std::fill_n(gradient, route.all().size(), Block<T>{});
  }

  // Take the cotangents back through `columns`, given the light before and after them. `after` is
  // used up.
  void run(Range columns, const Tile<T, Width>& before, Tile<T, Width>& after, Index level = 0) {
    if (is_invertible(columns)) return back<true>(columns, after);
    if (columns.size() == 1) return back<false>(columns, before);
    const Range first{columns.begin, columns.begin + columns.size() / 2};
    const Range steps = columns_.steps_around(first, route_.all());
    Tile<T, Width>& cut = cuts_[level];
    cut.copy(before);
    for (Index i = steps.begin; i < steps.end; ++i) {
      if (columns_.has(first, i) && cone_.reaches(route_, i))
        cut.mix(route_[i], blocks_[route_[i].cell]);
    }
    run({first.end, columns.end}, cut, after, level + 1);
    run(first, before, cut, level + 1);
  }

 private:
  // Bounds on a column's squared singular values.
  struct Gains {
    T least, most;
  };

  // All is copied to locals, which a store to a tile cannot alias.
  template <bool Invertible>
  [[gnu::flatten]] void back(Range columns, Tile<T, Width> light) {
    const Range steps = columns_.steps_around(columns, route_.all());
    const Route route = route_;
    const Block<T>*const blocks = blocks_, *const inverses = inverses_;
    Block<T>* const gradient = gradient_;
    Tile<T, Width> cotangents = cotangents_;
    const Cone cone = cone_;
    const bool whole = columns.size() == columns_.depth;
    for (Index i = steps.end - 1; i >= steps.begin; --i) {
      if (!cone.reaches(route, i) || !(whole || columns_.has(columns, i))) continue;
      const Step step = route[i];
      const Index next = route[std::max<Index>(i - kStepsAhead, 0)].cell;
      prefetch(blocks, next);
      prefetch(gradient, next);
      prefetch(inverses, i - kStepsAhead);
      if (Invertible) light.mix(step, inverses[i]);
      add_outer_product(cotangents, light, step, gradient[step.cell]);
      cotangents.mix(step, blocks[step.cell].transposed());
    }
  }

  // Also widens its column's bounds, by Gershgorin's discs of B^H B.
  void invert(Index i) {
    Block<T> b = blocks_[route_[i].cell];
    const T left = abs2(b.a) + abs2(b.c), right = abs2(b.b) + abs2(b.d);
    const Complex<T> overlap = conj(b.a) * b.b + conj(b.c) * b.d;
    const T radius = std::abs(overlap.re) + std::abs(overlap.im);
    Gains& gains = gains_[columns_.of_step[i]];
    gains = {std::min(gains.least, std::min(left, right) - radius),
             std::max(gains.most, std::max(left, right) + radius)};
    inverses_[i] = b.inverse();
  }

  // Whether running backwards costs at most three digits, or one in single precision.
  bool is_invertible(Range columns) const {
    T growth = 1;
    for (Index column = columns.begin; column < columns.end; ++column) {
      if (!(gains_[column].least > 0)) return false;
      growth *= gains_[column].most / gains_[column].least;
    }
    return growth <= square<T>(sizeof(T) == 8 ? 1000 : 10);
  }

  Tile<T, Width>& cotangents_;
  Route route_;
  Columns columns_;
  const Cone& cone_;
  const Block<T>* blocks_;
  Block<T>*inverses_, *gradient_;
  Gains* gains_;
  std::vector<Tile<T, Width>> cuts_;
};

// Each part gives its own gradient of the blocks, and XLA adds them. Without the option `fields`
// the gradient of the fields is not wanted, so dark cells are skipped, and that result is empty.
template <class T>
void pull_back(const Call& call) {
  const Index cells = call.length(0, 0), n = call.length(1, 0), count = call.length(1, 1);
  const Index parts = call.option("parts");
  const bool of_fields = call.option("fields");
  const auto blocks = call.input<Block<T>>(0, {cells, 2, 2});
  const auto inputs = call.input<Complex<T>>(1, {n, count});
  const auto outputs = call.input<Complex<T>>(2, {n, count});
  const auto cotangents = call.input<Complex<T>>(3, {n, count});
  const Route route(call, 4, n, cells);
  const Columns columns{call.input<std::int32_t>(5, {cells})[0], call.option("depth"),
                        call.option("band")};
  const auto inside = [&](Index column) { return 0 <= column && column < columns.depth; };
  require(columns.band > 0 && std::all_of(columns.of_step, columns.of_step + cells, inside),
          "a cell is in no column");
  const auto block_gradients = call.result<Block<T>>(0, {parts, cells, 2, 2});
  const auto field_gradients = call.result<Complex<T>>(1, {n, of_fields ? count : 0});

  call.for_each(parts, [&](Index item, Index part, Workspace& workspace) {
    with_tile<T>(workspace, n, count, parts, [&](auto back) {
      decltype(back) before(workspace, n), after(workspace, n);
      Block<T>* const gradient = block_gradients[item] + part * cells;
      Cone cone(workspace, n);
      Adjoint adjoint(workspace, route, columns, cone, n, blocks[item], gradient, back);
      back.for_share(count, part, parts, [&](Range some) {
        before.load(inputs[item], count, some);
        after.load(outputs[item], count, some);
        back.load(cotangents[item], count, some);
        if (!of_fields) cone.spread(route, before, [](Index) {});
        adjoint.run({0, columns.depth}, before, after);
        if (of_fields) back.store(field_gradients[item], count, some);
      });
    });
  });
}

}  // namespace

JAXMESH_KERNEL(pull_back)

}  // namespace jaxmesh
