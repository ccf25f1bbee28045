// Self-configuration of a simulated chip: `jaxmesh/methods/_self_configuration/simulation.py`,
// which explains `near`, `middle`, `far` and `view`.
//
// A step reads and writes two rows and two columns of `near`, and the next step waits for that. So
// the corner of `near` that a diagonal reaches is copied to fast memory. The other matrices are
// only walked along, and stay in the workspace.

#pragma once

#include "formulas/steps.h"
#include "gpu/frame.h"

namespace jaxmesh {

// An MZI that is set: what it is taken to do, and what it does.
template <class T>
struct Finished {
  Undo<T> undo;
  Block<T> actual;
};

template <class T>
struct Simulate {
  Simulate(const Call& call, Rooms& rooms)
      : arrays(call),
        corner(rooms.fast<Complex<T>>(square_size(arrays.schedule.n))),
        matrices(rooms.slow<Complex<T>>(5 * square_size(arrays.schedule.n))),
        pending(rooms.slow<Complex<T>>(2 * arrays.schedule.n)),
        blocks(rooms.slow<Undo<T>>(arrays.schedule.n)),
        unparks(rooms.slow<Block<T>>(arrays.schedule.n)),
        undo(rooms.slow<Undo<T>>(logged())),
        actual(rooms.slow<Block<T>>(logged())),
        landed(rooms.slow<Complex<T>>(logged())) {}

  Index logged() const { return arrays.rewritten < 0 ? 0 : arrays.schedule.size; }

  class Draw;

  DEVICE void operator()(Team& team, Index item, int) const {
    Draw draw(*this, team, item);
    for (int d = 1; d < arrays.schedule.n; ++d) draw.set_diagonal(d);
    draw.finish();
  }

  SimulateArrays<T> arrays;
  Fast<Complex<T>> corner;
  Slow<Complex<T>> matrices, pending;
  Slow<Undo<T>> blocks;
  Slow<Block<T>> unparks;
  // By step, if phases are written again. `landed` is where each `theta` did.
  Slow<Undo<T>> undo;
  Slow<Block<T>> actual;
  Slow<Complex<T>> landed;
};

template <class T>
class Simulate<T>::Draw {
 public:
  DEVICE Draw(const Simulate& kernel, Team& team, Index item)
      : kernel_(kernel),
        arrays_(kernel.arrays),
        schedule_(kernel.arrays.schedule),
        team_(team),
        draw_{item, item},
        n_(int(schedule_.n)),
        target_(team, schedule_, arrays_.targets[item], matrix(kTarget).first,
                team[kernel.blocks]) {
    const Complex<T>* const ports = arrays_.ports[item];
    for (int side = 0; side < 2; ++side) {
      matrix(kSides + side).fill(team, n_, [&](int a, int b) {
        return a == b ? ports[side * n_ + a] : Complex<T>{};
      });
    }
    park_all();
  }

  DEVICE void set_diagonal(int d) {
    Block<T>* const unparks = team_[kernel_.unparks];
    team_.each(d, [&](int j) { unparks[j] = parked(d, j).inverse(); });
    corner().transposed().fill(team_, d + 1, near(d).transposed());
    look(d);
    team_.wait();
    team_.each(n_, [&](int b) {
      // What stays in a column of the view, beside its MZI's two rows, is the light that passes by.
      const int count = lesser(b + 1, d);
      if (b < d) view()(d - count, b) = mix_along<kUpwards>(view(), b, d, unparks, count);
      const Complex<T> last = mix_along<kUpwards>(middle(d), b, d, unparks, count);
      middle(d)(d - count, b) = b < d ? Complex<T>{} : last;
    });
    team_.wait();

    target_.clear(
        d, [&](int j) { return fetch(d, j); },
        [&](int j, const Mzi& own, Pair<T> entries) { return step(d, j, own, entries); });
    if (d % 2 == arrays_.rewritten) rewrite(d);
    near(d).transposed().fill(team_, d + 1, corner().transposed());
    team_.wait();
  }

  // Once only the screen is left: the anti-diagonal of the target, and what is measured there.
  DEVICE void finish() {
    Complex<T>* const screens = arrays_.screens[draw_.first];
    const int last = n_ - 1;
    team_.each(n_, [&](int a) {
      Complex<T> sum{};
      for (int b = 0; b < n_; ++b)
        sum = multiply_add(near(n_)(a, b), far(n_)(last - a, last - b), sum);
      screens[a] = target_.anti_diagonal(a), screens[n_ + a] = sum;
    });
    int count[] = {unreachable_};
    team_.sum(count);
    if (team_.rank == 0) *arrays_.unreachable[draw_.first] = count[0];
  }

 private:
  enum { kTarget, kMiddle, kView, kSides };

  struct Mzi {
    Index k;
    Cell<T> cell;
    Pair<T> readout;
  };

  DEVICE Matrix<T> matrix(int which) const {
    return Matrix<T>::with_columns(n_, team_[kernel_.matrices] + which * square_size(n_));
  }

  // As diagonal `d` sees them. The sides are kept transposed, which suits `look`.
  DEVICE bool is_turned(int d) const { return schedule_.alternates && d % 2 == 0; }
  DEVICE Matrix<T> near(int d) const { return matrix(kSides + is_turned(d)).transposed(); }
  DEVICE Matrix<T> far(int d) const { return matrix(kSides + !is_turned(d)).transposed(); }
  DEVICE Matrix<T> middle(int d) const {
    return is_turned(d) ? matrix(kMiddle).transposed() : matrix(kMiddle);
  }
  DEVICE Matrix<T> view() const { return matrix(kView); }
  DEVICE Matrix<T> corner() const { return Matrix<T>::with_columns(n_, team_[kernel_.corner]); }

  DEVICE Cells<T> cells() const { return arrays_.optics.cells(schedule_, draw_); }
  DEVICE Block<T> parked(int d, int j) const {
    return waiting(cells(), draw_(arrays_.parked), d, j);
  }

  // The schedule run backwards, from a bare screen.
  DEVICE void park_all() {
    Block<T>* const blocks = team_[kernel_.unparks];
    matrix(kMiddle).fill(team_, n_, [&](int a, int b) { return from_real<T>(a + b == n_ - 1); });
    for (int d = n_ - 1; d > 0; --d) {
      team_.each(d, [&](int j) { blocks[j] = parked(d, j); });
      team_.wait();
      team_.each(n_, [&](int b) {
        const int count = lesser(b + 1, d);
        middle(d)(d, b) = mix_along<kDownwards>(middle(d), b, d - count, blocks, count);
      });
      team_.wait();
    }
  }

  // The rows up to `d` and the columns before `d` of `view = middle far^T`. Each thread sums a
  // tile.
  DEVICE void look(int d) {
    const Matrix<T> left = middle(d), right = far(d);
    if (!schedule_.alternates) {  // no MZI is ever finished on the far side, so `far` is diagonal
      return team_.each(d + 1, d, [&](int a, int j) { view()(a, j) = left(a, j) * right(j, j); });
    }
    constexpr int kTile = 4;
    const int across = (d + kTile - 1) / kTile;
    team_.each((d / kTile + 1) * across, [&](int tile) {
      const int top = tile / across * kTile, first = tile % across;
      Complex<T> sums[kTile][kTile] = {};
      // Row `a` of the middle is zero before column `d - 1 - a`.
      for (int b = greater(d - top - kTile, 0); b < d; ++b) {
        Complex<T> x[kTile], y[kTile];
        UNROLL(4)
        for (int i = 0; i < kTile; ++i) {
          x[i] = left(lesser(top + i, d), b), y[i] = right(lesser(first + i * across, d), b);
        }
        UNROLL(16)
        for (int i = 0; i < kTile * kTile; ++i) {
          Complex<T>& sum = sums[i / kTile][i % kTile];
          sum = multiply_add(x[i / kTile], y[i % kTile], sum);
        }
      }
      UNROLL(16)
      for (int i = 0; i < kTile * kTile; ++i) {
        const int a = top + i / kTile, j = first + i % kTile * across;
        if (a <= d && j < d) view()(a, j) = sums[i / kTile][i % kTile];
      }
    });
  }

  DEVICE Mzi fetch(int d, int j) const {
    return {schedule_.mzi(d, j), cells()(d, j), {view()(d - 1 - j, j), view()(d - j, j)}};
  }

  // The thread that chooses has the four entries where the step's rows and columns of `near` cross.
  // The others share the rest of them.
  DEVICE Undo<T> step(int d, int j, const Mzi& own, Pair<T> entries) {
    const Matrix<T> side = corner();
    const int m = d - 1 - j;
    const auto each_beside = [&](auto visit) {
      team_.each(d + 1, [&](int i) {
        if (i != m && i != m + 1) visit(i);
      });
    };

    Pair<T> leaks{};
    each_beside([&](int i) {
      const Complex<T> light = i == team_.rank && j > 0 ? ahead_ : view()(i, j);
      leaks = {multiply_add(side(m, i), light, leaks.upper),
               multiply_add(side(m + 1, i), light, leaks.lower)};
    });
    if (team_.rank <= d && m > 0) ahead_ = view()(team_.rank, j + 1);
    T sums[] = {leaks.upper.re, leaks.upper.im, leaks.lower.re, leaks.lower.im};
    team_.sum(sums);

    const auto set = team_.broadcast<Finished<T>>(target_.chooses(j), [&] {
      Block<T> x{side(m, m), side(m, m + 1), side(m + 1, m), side(m + 1, m + 1)};
      const Surroundings<T> around{
          x.transposed(), own.readout, {{sums[0], sums[1]}, {sums[2], sums[3]}}};
      const Finished<T> made = choose(Schedule::step(d, j), own, direction(entries), around);
      made.actual.mix(x.a, x.b), made.actual.mix(x.c, x.d);
      made.undo.mix(x.a, x.c), made.undo.mix(x.b, x.d);
      side(m, m) = x.a, side(m, m + 1) = x.b, side(m + 1, m) = x.c, side(m + 1, m + 1) = x.d;
      return made;
    });
    each_beside([&](int i) {
      const Pair<T> rows = set.undo * Pair<T>{side(m, i), side(m + 1, i)};
      const Pair<T> columns = set.actual * Pair<T>{side(i, m), side(i, m + 1)};
      side(m, i) = rows.upper, side(m + 1, i) = rows.lower;
      side(i, m) = columns.upper, side(i, m + 1) = columns.lower;
    });
    team_.wait();
    return set.undo;
  }

  DEVICE Finished<T> choose(Index step, const Mzi& own, Pair<T> wanted,
                            const Surroundings<T>& around) {
    const Index item = draw_.first, size = schedule_.size;
    const auto noise = [&](Index i) { return arrays_.noises[item][i * size + own.k]; };
    const Configured<T> set =
        configure(arrays_.rule, arrays_.dac(draw_), own.cell, wanted, around, arrays_.noisy, noise);
    arrays_.phasors[item][own.k] = set.made.inner,
    arrays_.phasors[item][size + own.k] = set.made.outer;
    unreachable_ += set.made.unreachable;
    if (arrays_.rewritten >= 0)
      team_[kernel_.undo][step] = {set.made.row}, team_[kernel_.landed][step] = set.inner;
    return {{set.made.row}, own.cell.at(set.inner, set.outer)};
  }

  // See `rewrites.py`. The phases of this side are passed outwards, from the last diagonal to the
  // screen, and land anew. Along one diagonal every MZI passes on the phase of the first row.
  DEVICE void rewrite(int d) {
    const Index item = draw_.first;
    const Dac<T> dac = arrays_.dac(draw_);
    Block<T>* const actual = team_[kernel_.actual];
    // Each diagonal reads one copy of the pending phases and writes the other.
    const auto pending = [&](int e) { return team_[kernel_.pending] + e / 2 % 2 * n_; };
    team_.each(d + 1, [&](int a) { pending(d)[a] = from_real<T>(1); });
    team_.wait();
    int e = d;
    for (; e > 0; e -= 2) {
      const Complex<T>*const before = pending(e), first = before[0];
      team_.each(d + 1, [&](int m) {
        Complex<T>& after = pending(e + 2)[m];
        after = m == e ? first : before[m];
        if (m >= e) return;
        const Index j = e - 1 - m, step = Schedule::step(e, j);
        const Complex<T> phi = dac.land(before[m + 1] * conj(first));
        actual[step] = with_new_phi(cells()(e, j), team_[kernel_.landed][step], phi);
        after = first * arrays_.phasors[item][schedule_.size + schedule_.mzi(e, j)];
      });
      team_.wait();
    }

    const Matrix<T> side = corner();
    team_.each(d + 1, [&](int a) {
      for (int b = 0; b <= d; ++b) side(a, b) = {};
      side(a, a) = arrays_.ports[item][is_turned(d) * n_ + a] * dac.land(pending(e + 4)[a]);
      mix_all(side.transposed(), a, d, actual);
    });
    team_.wait();
    team_.each(d + 1, [&](int b) { mix_all(side, b, d, team_[kernel_.undo]); });
    team_.wait();
  }

  // Every other diagonal up to `d`, on column `b`. The blocks are by step.
  template <class Mixer>
  DEVICE static void mix_all(Matrix<T> side, int b, int d, const Mixer* blocks) {
    for (int e = 2 - d % 2; e <= d; e += 2) {
      side(0, b) = mix_along<kUpwards>(side, b, e, blocks + Schedule::step(e, 0), e);
    }
  }

  const Simulate& kernel_;
  const SimulateArrays<T>& arrays_;
  const Schedule& schedule_;
  Team& team_;
  Draws<T> draw_;
  int n_, unreachable_ = 0;
  Complex<T> ahead_{};  // this thread's first entry of the view for the next step, loaded early
  Frame<T, Undo<T>> target_;
};

}  // namespace jaxmesh
