// How `Nulling` and `Tracked` set one MZI from what they measure. Each name here has its
// explanation in `jaxmesh/methods/` or `jaxmesh/_optics/signal.py`.

#pragma once

#include "formulas/dac.h"
#include "formulas/mzi.h"
#include "formulas/rotation.h"

namespace jaxmesh {

template <class V>
struct Decision {
  Complex<V> inner, outer;
  Pair<V> row;
  Mask<V> unreachable;
};

// A + B e^{i theta} + C e^{i phi} + D e^{i (theta + phi)}. In each pair, `upper` is the path that
// misses phi and `lower` is the one that passes it.
template <class V>
struct Signal {
  Pair<V> constant, slope;

  // From `reading(0)` to `reading(3)`, at the four `SETTINGS`.
  template <class Reading>
  ANYWHERE static Signal from_readings(Reading reading) {
    const auto split = [](Complex<V> a, Complex<V> b) {
      return Pair<V>{(a + b) * (V{} + 0.25f), (a - b) * (V{} + 0.25f)};
    };
    return {split(reading(0) + reading(2), reading(1) + reading(3)),
            split(reading(0) - reading(2), reading(1) - reading(3))};
  }

  ANYWHERE Pair<V> paths(Complex<V> inner) const {
    return {multiply_add(slope.upper, inner, constant.upper),
            multiply_add(slope.lower, inner, constant.lower)};
  }

  ANYWHERE Complex<V> at(Complex<V> inner, Complex<V> outer) const {
    const Pair<V> both = paths(inner);
    return multiply_add(both.lower, outer, both.upper);
  }

  // With `noise(0)` to `noise(3)` on A, C, B and D.
  template <class Noise>
  ANYWHERE Signal plus(Noise noise) const {
    return {{constant.upper + noise(0), constant.lower + noise(1)},
            {slope.upper + noise(2), slope.lower + noise(3)}};
  }

  ANYWHERE Signal weighted(Complex<V> plain, Complex<V> shifted) const {
    return {{constant.upper * plain, constant.lower * shifted},
            {slope.upper * plain, slope.lower * shifted}};
  }

  struct Balance {
    Complex<V> inner;
    Mask<V> falls_short;
  };

  // The `inner` that makes the paths equally strong, or the nearest.
  ANYWHERE Balance balance() const {
    const auto peak = unit(constant.upper * conj(slope.upper) - constant.lower * conj(slope.lower));
    const Pair<V> at_peak = paths(peak), at_trough = paths(-peak);
    const V above = abs2(at_peak.upper) - abs2(at_peak.lower);
    const V below = abs2(at_trough.lower) - abs2(at_trough.upper);
    const Complex<V> delta = turn(above, below);
    return {peak * select(peak.re > 0, delta, conj(delta)), falls_short(above, below)};
  }

  ANYWHERE Complex<V> opposing(Complex<V> inner) const {
    const auto [plain, shifted] = paths(inner);
    const V total =
        abs2(constant.upper) + abs2(constant.lower) + abs2(slope.upper) + abs2(slope.lower);
    const auto dark = lesser(abs2(plain), abs2(shifted)) <= square(16 * kEpsilon<V>) * total;
    return select(dark, from_real<V>(1), -unit(plain) * conj(unit(shifted)));
  }
};

// From the order of an MZI's ports to that of a signal's paths, or back.
template <class V>
ANYWHERE Pair<V> plain_first(Pair<V> ports, bool phi_port) {
  return phi_port ? ports : Pair<V>{ports.lower, ports.upper};
}

template <class V>
ANYWHERE Pair<V> normalised(Pair<V> row) {
  const V length = safe_sqrt(abs2(row.upper) + abs2(row.lower));
  const V scale = length > 0 ? 1 / length : V{} + 1;
  return direction<V>({row.upper * scale, row.lower * scale});
}

template <class V>
struct Rule {
  bool tracked, rereads, phi_port;
  Dac<V> grid;

  template <class U>
  ANYWHERE Rule<U> for_values() const {
    return {tracked, rereads, phi_port, {grid.bits}};
  }

  ANYWHERE Pair<V> probe(Pair<V> wanted) const {
    const Complex<V> equal = from_real<V>(std::sqrt(Element<V>(0.5)));
    return tracked ? Pair<V>{equal, equal} : Pair<V>{wanted.lower, -wanted.upper};
  }

  ANYWHERE Decision<V> decide(const Signal<V>& signal, Pair<V> wanted) const {
    return tracked ? track(signal, wanted) : null(signal, wanted);
  }

  ANYWHERE Decision<V> null(const Signal<V>& signal, Pair<V> wanted) const {
    const auto [inner, unreachable] = signal.balance();
    return {grid.land(inner), grid.land(signal.opposing(inner)), wanted, unreachable};
  }

  ANYWHERE Decision<V> track(const Signal<V>& signal, Pair<V> wanted) const {
    const auto [plain, shifted] = plain_first(wanted, phi_port);
    const auto [exact, unreachable] = signal.weighted(-shifted, plain).balance();
    const Complex<V> inner = grid.land(exact);
    const Complex<V> outer =
        grid.land(signal.weighted(-unit(shifted), unit(plain)).opposing(exact));

    const Pair<V> paths = signal.paths(inner);
    const Pair<V> row = normalised(plain_first<V>({paths.upper, paths.lower * outer}, phi_port));
    const auto common =
        unit(unit(wanted.upper) * conj(row.upper) + unit(wanted.lower) * conj(row.lower));
    return {inner, outer, {row.upper * common, row.lower * common}, unreachable};
  }

  // The row, given a further reading with the probe that should pass.
  ANYWHERE Pair<V> revise(const Decision<V>& made, const Signal<V>& signal,
                          Complex<V> reading) const {
    const auto [left, passed] = normalised<V>({signal.at(made.inner, made.outer), reading});
    const Complex<V> common = conj(unit(reading));
    const auto [upper, lower] = made.row;
    return {(passed * upper + left * conj(lower)) * common,
            (passed * lower - left * conj(upper)) * common};
  }
};

}  // namespace jaxmesh
