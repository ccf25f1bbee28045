// How `Nulling` and `Tracked` set one MZI from what they measure. Each name here has its
// explanation in `jaxmesh/methods/`, `jaxmesh/_model/mzi.py` or `jaxmesh/_model/dac.py`.

#pragma once

#include "frame.h"
#include "mzi.h"

namespace jaxmesh {

template <class T>
struct Dac {
  Index bits;  // or 0, for no rounding
  const T* misses = nullptr;
  Index cells = 0;

  Complex<T> land(Complex<T> setting) const {
    if (bits == 0 && cells == 0) return setting;
    constexpr double kTurn = 6.283185307179586;
    T angle = std::atan2(setting.im, setting.re);
    if (angle < 0) angle += T(kTurn);
    if (cells > 0 && std::isfinite(angle)) {
      angle += misses[std::lrint(angle * T(2 * cells / kTurn)) % cells];
    }
    if (bits > 0) {
      const T step = T(std::ldexp(kTurn, -bits));
      angle = step * std::rint(angle / step);
    }
    return {std::cos(angle), std::sin(angle)};
  }
};

template <class T>
struct Decision {
  Complex<T> inner, outer;
  Pair<T> row;
  bool unreachable;
};

// A + B e^{i theta} + C e^{i phi} + D e^{i (theta + phi)}. In each pair, `upper` is the path that
// misses phi and `lower` is the one that passes it.
template <class T>
struct Signal {
  Pair<T> constant, slope;

  Pair<T> paths(Complex<T> inner) const {
    return {multiply_add(slope.upper, inner, constant.upper),
            multiply_add(slope.lower, inner, constant.lower)};
  }

  Complex<T> at(Complex<T> inner, Complex<T> outer) const {
    const Pair<T> both = paths(inner);
    return multiply_add(both.lower, outer, both.upper);
  }

  Signal weighted(Complex<T> plain, Complex<T> shifted) const {
    return {{constant.upper * plain, constant.lower * shifted},
            {slope.upper * plain, slope.lower * shifted}};
  }

  // The `inner` that makes the paths equally strong, or the nearest, and whether it falls short.
  std::pair<Complex<T>, bool> balance() const {
    const auto peak = unit(constant.upper * conj(slope.upper) - constant.lower * conj(slope.lower));
    const Pair<T> at_peak = paths(peak), at_trough = paths(-peak);
    const T above = abs2(at_peak.upper) - abs2(at_peak.lower);
    const T below = abs2(at_trough.lower) - abs2(at_trough.upper);
    const Complex<T> delta = turn(above, below);
    return {peak * (peak.re > 0 ? delta : conj(delta)), falls_short(above, below)};
  }

  Complex<T> opposing(Complex<T> inner) const {
    const auto [plain, shifted] = paths(inner);
    const T total =
        abs2(constant.upper) + abs2(constant.lower) + abs2(slope.upper) + abs2(slope.lower);
    const bool dark = std::min(abs2(plain), abs2(shifted)) <= square(16 * kEpsilon<T>) * total;
    return dark ? Complex<T>{1, 0} : -unit(plain) * conj(unit(shifted));
  }
};

// From the order of an MZI's ports to that of a signal's paths, or back.
template <class T>
Pair<T> plain_first(Pair<T> ports, bool phi_port) {
  return phi_port ? ports : Pair<T>{ports.lower, ports.upper};
}

// The block with `outer = e^{i phi}` on one of its inputs.
template <class T>
Block<T> with_phi(const Block<T>& t, Complex<T> outer, bool phi_port) {
  const Pair<T> drive = plain_first<T>({{1, 0}, outer}, phi_port);
  return {t.a * drive.upper, t.b * drive.lower, t.c * drive.upper, t.d * drive.lower};
}

template <class T>
Pair<T> normalised(Pair<T> row) {
  const T length = safe_sqrt(abs2(row.upper) + abs2(row.lower));
  const T scale = length > 0 ? 1 / length : 1;
  return direction<T>({row.upper * scale, row.lower * scale});
}

template <class T>
struct Rule {
  bool tracked, rereads, phi_port;
  Dac<T> grid;

  Pair<T> probe(Pair<T> wanted) const {
    const Complex<T> equal{std::sqrt(T(0.5)), 0};
    return tracked ? Pair<T>{equal, equal} : Pair<T>{wanted.lower, -wanted.upper};
  }

  Decision<T> decide(const Signal<T>& signal, Pair<T> wanted) const {
    return tracked ? track(signal, wanted) : null(signal, wanted);
  }

  Decision<T> null(const Signal<T>& signal, Pair<T> wanted) const {
    const auto [inner, unreachable] = signal.balance();
    return {grid.land(inner), grid.land(signal.opposing(inner)), wanted, unreachable};
  }

  Decision<T> track(const Signal<T>& signal, Pair<T> wanted) const {
    const auto [plain, shifted] = plain_first(wanted, phi_port);
    const auto [exact, unreachable] = signal.weighted(-shifted, plain).balance();
    const Complex<T> inner = grid.land(exact);
    const Complex<T> outer =
        grid.land(signal.weighted(-unit(shifted), unit(plain)).opposing(exact));

    const Pair<T> paths = signal.paths(inner);
    const Pair<T> row = normalised(plain_first<T>({paths.upper, paths.lower * outer}, phi_port));
    const auto common =
        unit(unit(wanted.upper) * conj(row.upper) + unit(wanted.lower) * conj(row.lower));
    return {inner, outer, {row.upper * common, row.lower * common}, unreachable};
  }

  // The row, given a further reading with the probe that should pass.
  Pair<T> revise(const Decision<T>& made, const Signal<T>& signal, Complex<T> reading) const {
    const auto [left, passed] = normalised<T>({signal.at(made.inner, made.outer), reading});
    const Complex<T> common = conj(unit(reading));
    const auto [upper, lower] = made.row;
    return {(passed * upper + left * conj(lower)) * common,
            (passed * lower - left * conj(upper)) * common};
  }
};

}  // namespace jaxmesh
