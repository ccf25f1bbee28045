// One step of each loop that sets a chip's own cells.

#pragma once

#include "formulas/optics.h"

namespace jaxmesh {

// The cell whose lower row is nearest to `wanted`: `step` in `jaxmesh/_optics/in_place.py`.
template <class V>
[[gnu::always_inline]] ANYWHERE inline Decision<V> set_in_place(const Cell<V>& cell,
                                                                Pair<V> wanted) {
  const Pair<V> lower_output{from_real<V>(0), from_real<V>(1)};
  const Signal<V> signal = cell.signal({wanted.lower, -wanted.upper}, lower_output);
  const auto [inner, unreachable] = signal.balance();
  return {inner, signal.opposing(inner), wanted, unreachable};
}

// What lies between an MZI and the ports, in the terms of `_decide` in
// `jaxmesh/methods/_self_configuration/loop.py`.
template <class V>
struct Surroundings {
  Block<V> corner;
  Pair<V> readout, leaks;
};

template <class V>
struct Configured {
  Decision<V> made;
  Complex<V> inner, outer;  // where the settings landed
  Signal<V> signal;
};

// Measure one MZI and set it. If `noisy`, `noise(i)` is added to term `i` of the signal, or for 4
// to a further reading.
template <class V, class Noise>
[[gnu::always_inline]] ANYWHERE inline Configured<V> configure(const Rule<V>& rule,
                                                               const Dac<V>& dac,
                                                               const Cell<V>& cell, Pair<V> wanted,
                                                               const Surroundings<V>& around,
                                                               bool noisy, Noise noise) {
  const auto measure = [&](Pair<V> probe) {
    return cell.signal(around.corner * probe, around.readout,
                       probe.upper * around.leaks.upper + probe.lower * around.leaks.lower);
  };
  Signal<V> signal = measure(rule.probe(wanted));
  if (noisy) signal = signal.plus(noise);
  Decision<V> made = rule.decide(signal, wanted);
  const Complex<V> inner = dac.land(made.inner), outer = dac.land(made.outer);
  if (rule.rereads) {
    const Complex<V> again = measure({conj(wanted.upper), conj(wanted.lower)}).at(inner, outer);
    made.row = rule.revise(made, signal, noisy ? again + noise(4) : again);
  }
  return {made, inner, outer, signal};
}

// What a parked MZI does to the rows of the middle.
template <class V>
[[gnu::flatten]] ANYWHERE Block<V> waiting(const Cells<V>& cells,
                                           Each<V, const Complex<Element<V>>> parked, Index d,
                                           Index j) {
  const Index k = cells.schedule.mzi(d, j);
  return cells(d, j).at(parked[k], parked[cells.schedule.size + k]).transposed();
}

// A finished MZI whose `phi` is written again, on the lower waveguide that faces the middle.
template <class V>
ANYWHERE Block<V> with_new_phi(const Cell<V>& cell, Complex<V> inner, Complex<V> phi) {
  const Block<V> t = cell.arms.at(inner);
  return {t.a, t.b, t.c * phi, t.d * phi};
}

}  // namespace jaxmesh
