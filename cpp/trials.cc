// One chip at many settings, each with its own light: `jaxmesh/_optics/trials.py`, and its
// gradient. Each lane of a vector is one trial.

#include "phasor.h"
#include "tile.h"

namespace jaxmesh {
namespace {

// The light on an MZI's first splitter, and its two shifters. The way back needs these.
template <class T>
struct Passage {
  Pair<Vector<T>> light;
  Lanes<T> inner, outer;
};

// The inputs that both kernels share. `order` lists the MZIs as light meets them, and the first
// `early` of them are before the screen.
template <class T>
struct Trials {
  Index mzis, n, count, early;
  Batch<const Block<T>> arms;
  Batch<const T> phases;
  Batch<const Complex<T>> fields;
  const std::int32_t *order, *modes;

  explicit Trials(const Call& call)
      : mzis(call.length(0, 0)),
        n(call.length(2, 0)),
        count(call.length(2, 1)),
        early(call.option("early")),
        arms(call.input<Block<T>>(0, {mzis, 2, 2, 2})),
        phases(call.input<T>(1, {2 * mzis + n, count})),
        fields(call.input<Complex<T>>(2, {n, count})),
        order(call.input<std::int32_t>(3, {mzis})[0]),
        modes(call.input<std::int32_t>(4, {mzis})[0]) {
    require(0 <= early && early <= mzis, "the screen must be in the mesh");
    for (Index k = 0; k < mzis; ++k) {
      require(0 <= order[k] && order[k] < mzis && 0 <= modes[k] && modes[k] + 1 < n,
              "an MZI does not fit the modes");
    }
  }

  Lanes<T> shifter(Index item, Index row, Range some) const {
    const T* const first = phases[item] + row * count + some.begin;
    prefetch(first, kAhead * count);
    Vector<T> angles{};
    copy_lanes(first, some, &angles);
    return cosine_and_sine(angles);
  }

  static void copy_lanes(const void* from, Range some, void* to) {
    if (some.size() == kLanes<T>) {
      std::memcpy(to, from, sizeof(Vector<T>));
    } else {
      std::memcpy(to, from, some.size() * sizeof(T));
    }
  }

  Block<Vector<T>> block(Index item, Index mzi, Lanes<T> inner) const {
    const Block<T>&lower = arms[item][2 * mzi], &upper = arms[item][2 * mzi + 1];
    const auto at = [&](Complex<T> fixed, Complex<T> turned) {
      return multiply_add(turned, inner, Lanes<T>{Vector<T>{} + fixed.re, Vector<T>{} + fixed.im});
    };
    return {at(lower.a, upper.a), at(lower.b, upper.b), at(lower.c, upper.c), at(lower.d, upper.d)};
  }

  // Send the light through, and call `keep_mzi(step, passage)` and `keep_screen(mode, light)`.
  template <class KeepMzi, class KeepScreen>
  [[gnu::flatten]] void send(Index item, Range some, Tile<T, 1>& tile, KeepMzi keep_mzi,
                             KeepScreen keep_screen) const {
    tile.load(fields[item], count, some);
    const auto pass = [&](Index step) {
      const Index mzi = order[step];
      Lanes<T>* const rows = tile.row(modes[mzi]);
      Passage<T> now{{rows[0], rows[1]}, shifter(item, mzi, some), shifter(item, mzis + mzi, some)};
      if (step < early) now.light.upper = now.light.upper * now.outer;
      keep_mzi(step, now);
      Pair<Vector<T>> out = block(item, mzi, now.inner) * now.light;
      rows[0] = out.upper;
      rows[1] = step < early ? out.lower : out.lower * now.outer;
    };
    for (Index step = 0; step < early; ++step) pass(step);
    for (Index mode = 0; mode < n; ++mode) {
      *tile.row(mode) = *tile.row(mode) * shifter(item, 2 * mzis + mode, some);
      keep_screen(mode, *tile.row(mode));
    }
    for (Index step = early; step < mzis; ++step) pass(step);
  }
};

template <class T>
void trials(const Call& call) {
  const Trials<T> chip(call);
  const Index parts = call.option("parts");
  const auto out = call.result<Complex<T>>(0, {chip.n, chip.count});

  call.for_each(parts, [&](Index item, Index part, Workspace& workspace) {
    Tile<T, 1> tile(workspace, chip.n);
    const auto forget = [](Index, const auto&) {};
    tile.for_share(chip.count, part, parts, [&](Range some) {
      chip.send(item, some, tile, forget, forget);
      tile.store(out[item], chip.count, some);
    });
  });
}

// A cotangent c behind a shifter, where the light is x, gives its phase the gradient -Im(c x).
// Each part gives its own gradient of the arms, and XLA adds them.
template <class T>
void trials_back(const Call& call) {
  const Trials<T> chip(call);
  const Index parts = call.option("parts"), mzis = chip.mzis, n = chip.n, count = chip.count;
  const auto cotangents = call.input<Complex<T>>(5, {n, count});
  const auto of_arms = call.result<Block<T>>(0, {parts, mzis, 2, 2, 2});
  const auto of_phases = call.result<T>(1, {2 * mzis + n, count});
  const auto of_fields = call.result<Complex<T>>(2, {n, count});

  call.for_each(parts, [&](Index item, Index part, Workspace& workspace) {
    Tile<T, 1> tile(workspace, n), at_screen(workspace, n);
    Passage<T>* const passages = workspace.take<Passage<T>>(mzis);
    Block<T>* const sums = of_arms[item] + 2 * part * mzis;
    std::fill_n(sums, 2 * mzis, Block<T>{});

    tile.for_share(count, part, parts, [&](Range some) __attribute__((flatten)) {
      const auto record = [&](Index row, Lanes<T> product) {
        Vector<T> slope = -product.im;
        T* const place = of_phases[item] + row * count + some.begin;
        prefetch(place, -kAhead * count);
        chip.copy_lanes(&slope, some, place);
      };
      const auto pass_back = [&](Index step) {
        const Index mzi = chip.order[step];
        Passage<T> then = passages[step];
        Block<Vector<T>> block = chip.block(item, mzi, then.inner);
        Lanes<T>* const rows = tile.row(chip.modes[mzi]);
        Pair<Vector<T>> c{rows[0], rows[1]}, x = then.light;
        if (step >= chip.early) {
          c.lower = c.lower * then.outer;
          record(mzis + mzi, c.lower * (block * x).lower);
        }
        Pair<Vector<T>> turned{x.upper * then.inner, x.lower * then.inner};
        Pair<Vector<T>> by_upper_arm = chip.arms[item][2 * mzi + 1] * turned;
        record(mzi, multiply_add(c.upper, by_upper_arm.upper, c.lower * by_upper_arm.lower));
        add_lanes(outer_product(c, x), sums[2 * mzi]);
        add_lanes(outer_product(c, turned), sums[2 * mzi + 1]);

        c = block.transposed() * c;
        if (step < chip.early) {
          record(mzis + mzi, c.upper * x.upper);
          c.upper = c.upper * then.outer;
        }
        rows[0] = c.upper;
        rows[1] = c.lower;
      };

      chip.send(
          item, some, tile, [&](Index step, const Passage<T>& now) { passages[step] = now; },
          [&](Index mode, const Lanes<T>& light) { *at_screen.row(mode) = light; });
      tile.load(cotangents[item], count, some);
      for (Index step = mzis - 1; step >= chip.early; --step) pass_back(step);
      for (Index mode = 0; mode < n; ++mode) {
        record(2 * mzis + mode, *tile.row(mode) * *at_screen.row(mode));
        *tile.row(mode) = *tile.row(mode) * chip.shifter(item, 2 * mzis + mode, some);
      }
      for (Index step = chip.early - 1; step >= 0; --step) pass_back(step);
      tile.store(of_fields[item], count, some);
    });
  });
}

}  // namespace

JAXMESH_KERNEL(trials)
JAXMESH_KERNEL(trials_back)

}  // namespace jaxmesh
