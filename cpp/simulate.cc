// Self-configuration of a simulated chip: `jaxmesh/methods/_self_configuration/simulation.py`,
// which explains `near`, `middle`, `far` and `view`.

#include "optics.h"
#include "product.h"
#include "side.h"

namespace jaxmesh {
namespace {

// Each setting feeds its rounding back into the next ones through the stray light. A draw that has
// its product in single precision starts again without, once that light's mean share in the weaker
// path of a signal is above this.
constexpr double kMostStray = 5e-4;

// `cells(d, j)` gives the `Cell` of a step.
template <class V, class Cells>
class Simulation {
 public:
  using Given = Each<V, const Complex<Element<V>>>;
  static constexpr Index kWidth = Matrix<V>::kWidth;
  static constexpr bool kCanNarrow = std::is_same_v<V, double>;

  Simulation(Workspace& workspace, const Schedule& schedule, Rule<V> rule, Dac<V> dac,
             bool rewrites, bool narrow, Cells cells, Given target, Given parked, Given ports)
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
    for (Index j = 0; j < d; ++j) unparks_[j] = waiting(d, j).inverse();
    look(d);
    target_.clear(d, [&](Index j, Pair<V> entries) __attribute__((flatten)) {
      const Index m = d - 1 - j;
      const Pair<V> wanted = direction(entries), readout = unpark(d, j);
      const Pair<V> leaks = near_.advance(d, j, actual, view_);
      const Cell<V> cell = cells_(d, j);
      const auto measure = [&](Pair<V> probe) {
        return cell.signal(near_.corner(m) * probe, readout,
                           probe.upper * leaks.upper + probe.lower * leaks.lower);
      };
      Signal<V> signal = measure(rule_.probe(wanted));
      if (noisy) signal = signal.plus([&](Index i) { return noise(j, i); });
      Decision<V> made = rule_.decide(signal, wanted);
      const Complex<V> inner = dac_.land(made.inner), outer = dac_.land(made.outer);
      if (rule_.rereads) {
        const Complex<V> again = measure({conj(wanted.upper), conj(wanted.lower)}).at(inner, outer);
        made.row = rule_.revise(made, signal, noisy ? again + noise(j, 4) : again);
      }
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

  // What a parked MZI does to the rows of the middle.
  [[gnu::flatten]] Block<V> waiting(Index d, Index j) const {
    const Index k = schedule_.mzi(d, j);
    return cells_(d, j).at(parked_[k], parked_[schedule_.size + k]).transposed();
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
        for (Index j = 0; j < d; ++j) unparks_[j] = waiting(d, j);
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
        Block<V> t = cells_(e, j).arms.at(inner);
        actual_[Schedule::step(e, j)] = {t.a, t.b, t.c * phi, t.d * phi};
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
  Cells cells_;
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
  const Schedule schedule(call, 9, call.length(0, 0));
  const Index n = schedule.n, size = schedule.size, cells = call.length(8, 0);
  const Index dac_bits = call.option("dac_bits"), rewritten = call.option("rewritten");
  const bool noisy = call.length(7, 0), may_narrow = call.option("narrow");
  const Rule<T> rule(call);
  const auto targets = call.input<Complex<T>>(0, {n, n});
  const Optics<T> optics(call, 1, schedule);
  const auto parked = call.input<Complex<T>>(5, {2, size});
  const auto ports = call.input<Complex<T>>(6, {2, n});
  const auto noises = call.input<Complex<T>>(7, {noisy * (4 + rule.rereads), size});
  const auto misses = call.input<T>(8, {cells});
  const auto phasors = call.result<Complex<T>>(0, {2, size});
  const auto screens = call.result<Complex<T>>(1, {2, n});
  const auto unreachable = call.result<std::int32_t>(2, {});

  const auto attempt = [&](auto draws, Workspace workspace, bool narrow) {
    using V = typename decltype(draws)::Value;
    Simulation simulation(workspace, schedule, Rule<V>(rule),
                          Dac<V>{dac_bits, draws(misses), cells}, rewritten >= 0, narrow,
                          optics.cells(draws), draws(targets), draws(parked), draws(ports));
    simulation.rewritten = rewritten;
    const auto noise = draws(noises);
    const auto settings = draws(phasors), screen = draws(screens);
    Mask<V> count{};
    for (Index d = 1; d < n; ++d) {
      const bool holds = simulation.set_diagonal(
          d, noisy, [&](Index j, Index i) { return noise[i * size + schedule.mzi(d, j)]; },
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
    draws(unreachable).set(0, count);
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
