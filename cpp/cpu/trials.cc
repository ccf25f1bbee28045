// One chip at many settings, each with its own light: `jaxmesh/_optics/trials.py`, and its
// gradient. Each lane of a vector is one trial.

#include "cpu/parts.h"
#include "cpu/phasor.h"
#include "cpu/tile.h"

namespace jaxmesh {
namespace {

constexpr Index kRowsAhead = 8;

// The inputs that both kernels share.
template <class T>
struct Trials {
  Index splitters, shifters, n, count, size;
  Batch<const Block<T>> blocks;
  Batch<const T> phases;
  Batch<const Complex<T>> fields;
  const Part* parts;

  explicit Trials(const Call& call)
      : splitters(call.length(0, 0)),
        shifters(call.length(1, 0)),
        n(call.length(2, 0)),
        count(call.length(2, 1)),
        size(splitters + shifters),
        blocks(call.input<Block<T>>(0, {splitters, 2, 2})),
        phases(call.input<T>(1, {shifters, count})),
        fields(call.input<Complex<T>>(2, {n, count})),
        parts(read_parts(call, 3, splitters, shifters, n)) {}

  Lanes<T> shifter(Index item, Index row, Range some) const {
    const T* const first = phases[item] + row * count + some.begin;
    prefetch(first, kRowsAhead * count);
    return cosine_and_sine(load_vector<T>(first, some.size()));
  }

  // Send the light through, and call `keep(i, pair)` with what the way back needs of each part:
  // the light that enters a splitter, or the light that leaves a shifter and the shifter's factor.
  template <class Keep>
  [[gnu::flatten]] void send(Index item, Range some, Tile<T, 1>& tile, Keep keep) const {
    tile.load(fields[item], count, some);
    for (Index i = 0; i < size; ++i) {
      const Part part = parts[i];
      Lanes<T>& upper = *tile.row(part.upper);
      if (part.is_shifter()) {
        const Lanes<T> factor = shifter(item, part.index, some);
        upper = upper * factor;
        keep(i, Pair<Vector<T>>{upper, factor});
      } else {
        keep(i, Pair<Vector<T>>{upper, *tile.row(part.lower)});
        blocks[item][part.index].mix(upper, *tile.row(part.lower));
      }
    }
  }
};

template <class T>
void trials(const Call& call) {
  const Trials<T> chip(call);
  const Index parts = call.option("parts");
  const auto out = call.result<Complex<T>>(0, {chip.n, chip.count});

  for_each(call, parts, [&](Index item, Index part, Workspace& workspace) {
    Tile<T, 1> tile(workspace, chip.n);
    tile.for_share(chip.count, part, parts, [&](Range some) {
      chip.send(item, some, tile, [](Index, const auto&) {});
      tile.store(out[item], chip.count, some);
    });
  });
}

// A cotangent c behind a shifter, where the light is x, gives its phase the gradient -Im(c x).
// Each share of the trials gives its own gradient of the splitters, and XLA adds them.
template <class T>
void trials_back(const Call& call) {
  const Trials<T> chip(call);
  const Index shares = call.option("parts"), n = chip.n, count = chip.count;
  const auto cotangents = call.input<Complex<T>>(4, {n, count});
  const auto of_blocks = call.result<Block<T>>(0, {shares, chip.splitters, 2, 2});
  const auto of_phases = call.result<T>(1, {chip.shifters, count});
  const auto of_fields = call.result<Complex<T>>(2, {n, count});

  for_each(call, shares, [&](Index item, Index share, Workspace& workspace) {
    Tile<T, 1> tile(workspace, n);
    Pair<Vector<T>>* const kept = workspace.take<Pair<Vector<T>>>(chip.size);
    Block<T>* const sums = of_blocks[item] + share * chip.splitters;
    std::fill_n(sums, chip.splitters, Block<T>{});

    tile.for_share(count, share, shares, [&](Range some) __attribute__((flatten)) {
      chip.send(item, some, tile, [&](Index i, const Pair<Vector<T>>& pair) { kept[i] = pair; });
      tile.load(cotangents[item], count, some);
      for (Index i = chip.size - 1; i >= 0; --i) {
        const Part part = chip.parts[i];
        Lanes<T>& upper = *tile.row(part.upper);
        if (part.is_shifter()) {
          Vector<T> slope = -(upper * kept[i].upper).im;
          T* const place = of_phases[item] + part.index * count + some.begin;
          prefetch(place, -kRowsAhead * count);
          store_vector<T>(slope, place, some.size());
          upper = upper * kept[i].lower;
        } else {
          Lanes<T>& lower = *tile.row(part.lower);
          add_lanes(outer_product(Pair<Vector<T>>{upper, lower}, kept[i]), sums[part.index]);
          chip.blocks[item][part.index].transposed().mix(upper, lower);
        }
      }
      tile.store(of_fields[item], count, some);
    });
  });
}

}  // namespace

JAXMESH_KERNEL(trials)
JAXMESH_KERNEL(trials_back)

}  // namespace jaxmesh
