// Self-configuration of a simulated chip: `jaxmesh/methods/_self_configuration/simulation.py`,
// which explains `near`, `middle`, `far` and `view`.

#include "cpu/product.h"
#include "cpu/side.h"
#include "ffi/arrays.h"
#include "formulas/steps.h"

namespace jaxmesh {
namespace {

// Each setting feeds its rounding back into the next ones through the stray light. A draw that has
// its product in single precision starts again without, once that light's mean share in the weaker
// path of a signal is above this.
constexpr double kMostStray = 5e-4;

template <class V>
class Simulation {
 public:
  using Given = Each<V, const Complex<Element<V>>>;
  static constexpr Index kWidth = Matrix<V>::kWidth;
  static constexpr bool kCanNarrow = std::is_same_v<V, double>;

  Simulation(Workspace& workspace, const Schedule& schedule, Rule<V> rule, Dac<V> dac,
             bool rewrites, bool narrow, Cells<V> cells, Given target, Given parked, Given ports)
      : schedule_(schedule),
        rule_(rule),
        dac_(dac),
        rewrites_(rewrites),
        narrow_(narrow),
        cells_(cells),
        parked_(parked),
        ports_(ports),
        unparks_(workspace.take<Block<V>>(schedule.n)),
        actual_(workspace.take<Block<V>>(rewrites ? schedule.size : schedule.n)),
        undo_(workspace.take<Undo<V>>(rewrites ? schedule.size : schedule.n)),
        landed_(workspace.take<Pair<V>>(rewrites ? schedule.size : 0)),
        pending_(workspace.take<Complex<V>>(schedule.n)),
        target_(workspace, schedule, target),
        middle_(workspace, schedule, all_parked(workspace)),
        near_(workspace, schedule.n),
        far_(workspace, schedule.n),
        view_(workspace, schedule.n),
        product_(workspace, schedule.n, !narrow),
        narrow_product_(workspace, schedule.n, narrow) {
    near_.reset([&](Index a) { return ports[a]; });
    far_.reset([&](Index a) { return ports[schedule.n + a]; });
  }

  // Set the MZIs of diagonal `d`. `noise(j, i)` is added to term `i` of a signal, or for 4 to a
  // further reading. `record(j, decision)` is called for each. Returns whether the precision holds.
  template <class Noise, class Record>
  bool set_diagonal(Index d, bool noisy, Noise noise, Record record) {
    const Index first = rewrites_ ? Schedule::step(d, 0) : 0;
    Block<V>* const actual = actual_ + first;
    Undo<V>* const undo = undo_ + first;
    for (Index j = 0; j < d; ++j) unparks_[j] = waiting(cells_, parked_, d, j).inverse();
    look(d);
    target_.clear(d, [&](Index j, Pair<V> entries) __attribute__((flatten)) {
      const Index m = d - 1 - j;
      const Pair<V> wanted = direction(entries), readout = unpark(d, j);
      const Pair<V> leaks = near_.advance(d, j, actual, view_);
      const Cell<V> cell = cells_(d, j);
      const auto [made, inner, outer, signal] =
          configure(rule_, dac_, cell, wanted, {near_.corner(m), readout, leaks}, noisy,
                    [&](Index i) { return noise(j, i); });
      record(j, made);
      if (kCanNarrow && narrow_) stray_ += first_lane(share(leaks, signal.paths(inner)));
      if (rewrites_) landed_[first + j] = {inner, made.outer};
      actual[j] = cell.at(inner, outer), undo[j] = {made.row};
      near_.retire(d, m, actual[j], undo[j]);
      return undo[j];
    });
    middle_.clear(d, [&](Index j, Pair<V>) { return unparks_[j]; });
    rewrites_&& d % 2 == rewritten ? rewrite(d) : near_.finish(d, actual, undo);
    if (schedule_.alternates) std::swap(near_, far_);
    return stray_ <= kMostStray * double(Schedule::step(d + 1, 0));
  }

  // Once only the screen is left: the anti-diagonal of the target, and what is measured there.
  Pair<V> screen(Index a) {
    const Index last = schedule_.n - 1;
    Complex<V> sum{};
    for (Index b = 0; b <= last; ++b) {
      sum = multiply_add(near_.transposed().get(b, a), far_.transposed().get(last - b, last - a),
                         sum);
    }
    return {target_.leading(last + 1).get(a, last - a), sum};
  }

  Index rewritten = 0;  // the parity of the diagonals on the side whose phases are written again

 private:
  static V share(Pair<V> leaks, Pair<V> paths) {
    const V leaked = abs2(leaks.upper) + abs2(leaks.lower);
    return leaked > 0 ? leaked / (leaked + lesser(abs2(paths.upper), abs2(paths.lower))) : V{};
  }

  // The schedule run backwards, from a bare screen. The two sides commute, so each is taken whole.
  // For the first, column `b` is zero above row `d - 1 - b`.
  Matrix<V> all_parked(Workspace& workspace) {
    const Index n = schedule_.n, sides = 1 + schedule_.alternates;
    Matrix<V> middle(workspace, n);
    for (Index a = 0; a < n; ++a) middle.set(a, n - 1 - a, from_real<V>(1));
    for (Index side = sides; side > 0; --side) {
      if (side < sides) middle.transpose(n);
      for (Index d = n - 1 - (n - 1 + side) % sides; d > 0; d -= sides) {
        for (Index j = 0; j < d; ++j) unparks_[j] = waiting(cells_, parked_, d, j);
        for (Index p = 0; p < Matrix<V>::panels(n); ++p) {
          const Index lit = side == sides ? std::min((p + 1) * kWidth, d) : d;
          middle.panel(p).mix_downwards(unparks_, lit, d);
        }
      }
    }
    return middle;
  }

  void look(Index d) {
    const Matrix<V>&middle = middle_.leading(d + 1), &far = far_.transposed();
    if (narrow_) return narrow_product_(middle, far, d, view_);
    if (schedule_.alternates) return product_(middle, far, d, view_);
    // No MZI is ever finished on the far side, so `far` is diagonal.
    for (Index b = 0; b < d; ++b) {
      const Complex<V> factor = far.get(b, b);
      for (Index a = 0; a <= d; ++a) view_.set(a, b, middle.get(a, b) * factor);
    }
  }

  // Take the MZI out of the view, and return what is read of its two outputs. What stays in column
  // `j` is the light that passes beside it.
  Pair<V> unpark(Index d, Index j) {
    const Index m = d - 1 - j, column = j % kWidth;
    const Panel<V> view = view_.panel(j / kWidth);
    if (column == 0) view.mix_upwards(unparks_, j, d);
    view.mix(unparks_[j], m);
    const Pair<V> readout{view.get(m, column), view.get(m + 1, column)};
    view.clear(m, column), view.clear(m + 1, column);
    return readout;
  }

  // See `rewrites.py`. The chip has each `phi` of this side on the lower waveguide that faces the
  // middle. So the phases are passed outwards, from the last MZI to the screen, and land anew.
  void rewrite(Index d) {
    const Index n = schedule_.n;
    std::fill_n(pending_, n, from_real<V>(1));
    for (Index e = d; e > 0; e -= 2) {
      for (Index j = e - 1; j >= 0; --j) {
        const auto [inner, outer] = landed_[Schedule::step(e, j)];
        Complex<V>&upper = pending_[e - 1 - j], &lower = pending_[e - j];
        const Complex<V> phi = dac_.land(lower * conj(upper));
        actual_[Schedule::step(e, j)] = with_new_phi(cells_(e, j), inner, phi);
        lower = upper, upper = upper * outer;
      }
    }
    near_.reset([&](Index a) { return ports_[(1 - d % 2) * n + a] * dac_.land(pending_[a]); });
    near_.rebuild(d, actual_, undo_);
  }

  const Schedule& schedule_;
  Rule<V> rule_;
  Dac<V> dac_;
  bool rewrites_, narrow_;
  double stray_ = 0;
  Cells<V> cells_;
  Given parked_, ports_;
  Block<V>*unparks_, *actual_;
  Undo<V>* undo_;
  Pair<V>* landed_;  // where each `theta` landed, and the `phi` that was asked for
  Complex<V>* pending_;
  Frame<V> target_;
  Frame<V, Block<V>> middle_;
  Side<V> near_, far_;
  Matrix<V> view_;
  Product<V, V> product_;
  Product<V, std::conditional_t<kCanNarrow, float, V>> narrow_product_;
};

template <class T>
void simulate(const Call& call) {
  const SimulateArrays<T> arrays(call);
  const Schedule& schedule = arrays.schedule;
  const Index n = schedule.n, size = schedule.size;
  const bool may_narrow = call.option("narrow");

  const auto attempt = [&](auto draws, Workspace workspace, bool narrow) {
    using V = typename decltype(draws)::Value;
    Simulation<V> simulation(workspace, schedule, arrays.rule.template for_values<V>(),
                             arrays.dac(draws), arrays.rewritten >= 0, narrow,
                             arrays.optics.cells(schedule, draws), draws(arrays.targets),
                             draws(arrays.parked), draws(arrays.ports));
    simulation.rewritten = arrays.rewritten;
    const auto noise = draws(arrays.noises);
    const auto settings = draws(arrays.phasors), screen = draws(arrays.screens);
    Mask<V> count{};
    for (Index d = 1; d < n; ++d) {
      const bool holds = simulation.set_diagonal(
          d, arrays.noisy, [&](Index j, Index i) { return noise[i * size + schedule.mzi(d, j)]; },
          [&](Index j, const Decision<V>& made) {
            settings.set(schedule.mzi(d, j), made.inner);
            settings.set(size + schedule.mzi(d, j), made.outer);
            count += made.unreachable & 1;
          });
      if (narrow && !holds) return false;
    }
    for (Index a = 0; a < n; ++a) {
      const auto [wanted, measured] = simulation.screen(a);
      screen.set(a, wanted), screen.set(n + a, measured);
    }
    draws(arrays.unreachable).set(0, count);
    return true;
  };

  for_draws<T>(call, [&](auto draws, Workspace& workspace) {
    const bool tries = may_narrow && std::is_same_v<typename decltype(draws)::Value, double>;
    if (!attempt(draws, workspace.rest(), tries)) attempt(draws, workspace.rest(), false);
  });
}

}  // namespace

JAXMESH_KERNEL(simulate)

}  // namespace jaxmesh
