// Self-configuration of a simulated chip: `jaxmesh/methods/_self_configuration/simulation.py`,
// which explains `near`, `middle`, `far` and `view`.

#include "rules.h"

namespace jaxmesh {
namespace {

// What the simulation knows about one MZI.
template <class T>
struct Mzi {
  Block<T> lower, upper, unpark, third, noise;
  Complex<T> further_noise;
};

// `view = middle @ columns` in the leading `d + 1` rows and `d` columns. Row `a` of `middle` is
// zero before column `d - 1 - a`, since the MZIs that joined those modes have been taken out of it.
template <class T>
void multiply_corner(const Matrix<T>& middle, const Matrix<T>& columns, Index d, Matrix<T>& view) {
  constexpr Index kRows = kRegisters / 8, kWidth = Matrix<T>::kWidth;
  for (Index p = 0; p < Matrix<T>::panels(d); ++p) {
    const Row<T>* const right = columns.panel(p);
    for (Index a = 0; a <= d; a += kRows) {
      Lanes<T> sums[kRows][2] = {};
      for (std::size_t b = std::max<Index>(d - a - kRows, 0); b <= std::size_t(d); ++b) {
        const Row<T>* const left = middle.panel(b / kWidth) + a;
#pragma GCC unroll 4
        for (Index i = 0; i < kRows; ++i) {
          Complex<T> factor = left[i].get(b % kWidth);
          sums[i][0] = multiply_add(factor, right[b].part[0], sums[i][0]);
          sums[i][1] = multiply_add(factor, right[b].part[1], sums[i][1]);
        }
      }
#pragma GCC unroll 4
      for (Index i = 0; i < kRows; ++i) view.panel(p)[a + i] = {{sums[i][0], sums[i][1]}};
    }
  }
}

template <class T>
class Simulation {
 public:
  static constexpr Index kWidth = Matrix<T>::kWidth;

  // `state` is the target, `near`, `middle` and `far`, one after another.
  Simulation(Workspace& workspace, Index n, const Complex<T>* state, bool alternates,
             bool has_third, Rule<T> rule, Dac<T> dac)
      : n_(n),
        alternates_(alternates),
        has_third_(has_third),
        rule_(rule),
        dac_(dac),
        target_(workspace, n, state, alternates),
        middle_(workspace, n, state + 2 * n * n, alternates),
        near_(workspace, n, state + n * n),
        far_(workspace, n, state + 3 * n * n),
        far_transposed_(workspace, n),
        view_(workspace, n),
        unparks_(workspace.take<Block<T>>(n)),
        readout_(workspace.take<Row<T>>(Matrix<T>::panels(n))) {}

  // Set the MZIs of diagonal `d`, which are `mzi(j)`, and call `record(j, decision)` for each.
  template <class Lookup, class Record>
  void set_diagonal(Index d, Lookup mzi, Record record) {
    for (Index j = 0; j < d; ++j) unparks_[j] = mzi(j).unpark.transposed();
    look(d);
    target_.clear(d, [&](Index j, Pair<T> entries) {
      const Mzi<T> here = mzi(j);
      const Pair<T> wanted = direction(entries);
      const Pair<T> leaks = unpark(d, j);
      const Signal<T> signal = with_noise(measure(d, j, here, leaks, rule_.probe(wanted)), here);
      Decision<T> decision = rule_.decide(signal, wanted);
      const Complex<T> inner = dac_.land(decision.inner), outer = dac_.land(decision.outer);
      if (rule_.rereads) {
        const Signal<T> again =
            measure(d, j, here, leaks, {conj(wanted.upper), conj(wanted.lower)});
        decision.row = rule_.revise(decision, signal, again.at(inner, outer) + here.further_noise);
      }
      record(j, decision);
      const Block<T> t = with_phi(block_at(here.lower, here.upper, inner), outer, rule_.phi_port);
      finish(d, d - 1 - j, has_third_ ? t * here.third : t, decision.row);
      return undoing(decision.row);
    });
    middle_.clear(d, [&](Index j, Pair<T>) { return unparks_[j]; });
    if (alternates_) std::swap(near_, far_);
  }

  void store(Complex<T>* state) {
    target_.whole().store(state);
    near_.store(state + n_ * n_);
    middle_.whole().store(state + 2 * n_ * n_);
    far_.store(state + 3 * n_ * n_);
  }

 private:
  void look(Index d) {
    const Matrix<T>& middle = middle_.before(d);
    if (alternates_) {
      far_transposed_.take_transposed(far_, d + 1);
      multiply_corner(middle, far_transposed_, d, view_);
      return;
    }
    // No MZI is ever finished on the far side, so `far` is diagonal.
    for (Index p = 0; p < Matrix<T>::panels(d); ++p) {
      Complex<T> diagonal[kWidth];
      for (Index i = 0; i < kWidth; ++i) diagonal[i] = far_.get(p * kWidth + i, p * kWidth + i);
      Row<T> scale;
      load_lanes(diagonal, kWidth, scale.part);
      for (Index a = 0; a <= d; ++a) {
        const Row<T>& row = middle.panel(p)[a];
        view_.panel(p)[a] = {{row.part[0] * scale.part[0], row.part[1] * scale.part[1]}};
      }
    }
  }

  // Take the MZI out of the view. Returns the light that passes beside it, for each port's probe.
  Pair<T> unpark(Index d, Index j) {
    const Index m = d - 1 - j, column = j % kWidth;
    Row<T>* const view = view_.panel(j / kWidth);
    if (column == 0) mix_upwards(unparks_, j, view + d);
    mix(unparks_[j], view[m], view[m + 1]);

    std::fill_n(readout_, Matrix<T>::panels(d + 1), Row<T>{});
    for (std::size_t a = 0; a <= std::size_t(d); ++a) {
      readout_[a / kWidth].set(a % kWidth, view[a].get(column));
    }
    for (const Index a : {m, m + 1}) readout_[a / kWidth].set(a % kWidth, {});
    Pair<Vector<T>> sums{};
    for (Index p = 0; p < Matrix<T>::panels(d + 1); ++p) {
      for (Index i = 0; i < Row<T>::kVectors; ++i) {
        sums = {multiply_add(near_.panel(p)[m].part[i], readout_[p].part[i], sums.upper),
                multiply_add(near_.panel(p)[m + 1].part[i], readout_[p].part[i], sums.lower)};
      }
    }
    return {total(sums.upper), total(sums.lower)};
  }

  // The leak, and the light that passes through the MZI, by each arm and from each input.
  Signal<T> measure(Index d, Index j, const Mzi<T>& mzi, Pair<T> leaks, Pair<T> probe) const {
    const Index m = d - 1 - j;
    const Complex<T> leak = probe.upper * leaks.upper + probe.lower * leaks.lower;
    const Block<T> corner{near_.get(m, m), near_.get(m + 1, m), near_.get(m, m + 1),
                          near_.get(m + 1, m + 1)};
    const Pair<T> field = has_third_ ? mzi.third * (corner * probe) : corner * probe;
    const Pair<T> readout{view_.get(m, j), view_.get(m + 1, j)};
    const auto through = [&](const Block<T>& arm) {
      const Pair<T> seen = arm.transposed() * readout;
      return plain_first<T>({seen.upper * field.upper, seen.lower * field.lower}, rule_.phi_port);
    };
    const Pair<T> constant = through(mzi.lower);
    return {{constant.upper + leak, constant.lower}, through(mzi.upper)};
  }

  static Signal<T> with_noise(const Signal<T>& signal, const Mzi<T>& mzi) {
    const auto& [constant, slope] = signal;
    return {{constant.upper + mzi.noise.a, constant.lower + mzi.noise.b},
            {slope.upper + mzi.noise.c, slope.lower + mzi.noise.d}};
  }

  // Move the MZI into `near`: what it does on the right, and what it is taken to do on the left.
  void finish(Index d, Index m, const Block<T> actual, Pair<T> row) {
    for (Index a = 0; a <= d; ++a) {
      Pair<T> mixed = actual * Pair<T>{near_.get(a, m), near_.get(a, m + 1)};
      near_.set(a, m, mixed.upper);
      near_.set(a, m + 1, mixed.lower);
    }
    const Block<T> undo = undoing(row);
    for (Index p = 0; p < Matrix<T>::panels(d + 1); ++p) {
      mix(undo, near_.panel(p)[m], near_.panel(p)[m + 1]);
    }
  }

  static Complex<T> total(Lanes<T> z) {
    Vector<T> parts[] = {z.re, z.im};
    sum_lanes(parts);
    return {parts[0][0], parts[0][1]};
  }

  Index n_;
  bool alternates_, has_third_;
  Rule<T> rule_;
  Dac<T> dac_;
  Frame<T> target_, middle_;
  Matrix<T> near_, far_, far_transposed_, view_;
  Block<T>* unparks_;
  Row<T>* readout_;
};

// Take the diagonals from `span[0]` up to `span[1]`. The decisions of other MZIs are zero.
template <class T>
void simulate(const Call& call) {
  const Index n = call.length(0, 1), cells = call.length(2, 0);
  const bool alternates = call.option("alternates"), third = call.option("third");
  const Index first_noise = 3 + third;
  const bool noisy = call.length(1, 0) > first_noise;
  const Rule<T> rule{call.option("tracked") != 0,
                     call.option("rereads") != 0,
                     call.option("phi_port") != 0,
                     {call.option("grid_bits")}};
  const Index dac_bits = call.option("dac_bits");
  const Order order(call, 4, n);
  const Index size = order.size();
  const auto before = call.input<Complex<T>>(0, {4, n, n});
  const auto mzis =
      call.input<Complex<T>>(1, {first_noise + noisy * (1 + rule.rereads), 2, 2, size});
  const auto misses = call.input<T>(2, {cells});
  const auto span = call.input<std::int32_t>(3, {2});
  const auto after = call.result<Complex<T>>(0, {4, n, n});
  const auto decisions = call.result<Complex<T>>(1, {5, size});

  call.for_each(1, [&](Index item, Index, Workspace& workspace) {
    require(1 <= span[item][0] && span[item][1] <= n, "there is no such diagonal");
    Simulation<T> simulation(workspace, n, before[item], alternates, third, rule,
                             {dac_bits, misses[item], cells});
    std::fill_n(decisions[item], 5 * size, Complex<T>{});
    for (Index d = span[item][0]; d < span[item][1]; ++d) {
      const auto mzi = [&](Index j) {
        auto block = [&](Index part) {
          const Complex<T>* const z = mzis[item] + 4 * part * size + order(d, j);
          return Block<T>{z[0], z[size], z[2 * size], z[3 * size]};
        };
        return Mzi<T>{block(0),
                      block(1),
                      block(2),
                      third ? block(3) : Block<T>{},
                      noisy ? block(first_noise) : Block<T>{},
                      noisy && rule.rereads ? block(first_noise + 1).a : Complex<T>{}};
      };
      simulation.set_diagonal(d, mzi, [&](Index j, const Decision<T>& made) {
        const Complex<T> values[] = {
            made.inner, made.outer, made.row.upper, made.row.lower, {T(made.unreachable), 0}};
        for (Index i = 0; i < 5; ++i) decisions[item][i * size + order(d, j)] = values[i];
      });
    }
    simulation.store(after[item]);
  });
}

}  // namespace

JAXMESH_KERNEL(simulate)

}  // namespace jaxmesh
