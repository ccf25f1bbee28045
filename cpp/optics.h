// A chip's MZIs, as the schedule sees them: `Optics` in `jaxmesh/_model/mzi.py`.

#pragma once

#include "rules.h"

namespace jaxmesh {

// One MZI, with `phi` on an input and any third splitter before it.
template <class V>
struct Cell {
  Arms<V> arms;
  bool phi_port, has_third;
  Block<V> third;

  // The light that passes through, by each arm and from each input, and a leak beside it.
  Signal<V> signal(Pair<V> field, Pair<V> readout, Complex<V> leak = Complex<V>{}) const {
    field = has_third ? third * field : field;
    const auto through = [&](const Block<V>& arm) {
      const Pair<V> seen = arm.transposed() * readout;
      return plain_first<V>({seen.upper * field.upper, seen.lower * field.lower}, phi_port);
    };
    const Pair<V> constant = through(arms.lower);
    return {{constant.upper + leak, constant.lower}, through(arms.upper)};
  }

  Block<V> at(Complex<V> inner, Complex<V> outer) const {
    Block<V> t = arms.at(inner);
    if (phi_port) {
      t.b = t.b * outer, t.d = t.d * outer;
    } else {
      t.a = t.a * outer, t.c = t.c * outer;
    }
    return has_third ? t * third : t;
  }
};

// Four inputs. The factors of the waveguides, and the third splitters, may be empty.
template <class T>
struct Optics {
  Optics(const Call& call, int input, const Schedule& order)
      : schedule(order),
        has_guides(call.length(input + 2, 0)),
        has_third(call.length(input + 3, 0)),
        firsts(call.input<Complex<T>>(input, {order.size})),
        seconds(call.input<Complex<T>>(input + 1, {order.size})),
        guides(call.input<Complex<T>>(input + 2, {4 * has_guides, order.size})),
        thirds(call.input<Complex<T>>(input + 3, {2 * has_third, 2, order.size})) {}

  // A function that gives the cell of step `j` of diagonal `d`, for these draws.
  template <class V>
  auto cells(Draws<V> draws) const {
    return [this, first = draws(firsts), second = draws(seconds), factors = draws(guides),
            third = draws(thirds)](Index d, Index j) __attribute__((always_inline)) {
      const Index k = schedule.mzi(d, j), size = schedule.size;
      Arms<V> arms = Arms<V>::between(first[k], second[k]);
      if (has_guides) arms = arms.through([&](Index i) { return factors[i * size + k]; });
      Cell<V> cell{{schedule.mirror(d, arms.lower), schedule.mirror(d, arms.upper)},
                   schedule.from_output,
                   has_third,
                   Block<V>{}};
      if (has_third) {
        cell.third = schedule.mirror<V>(
            d, {third[k], third[size + k], third[2 * size + k], third[3 * size + k]});
      }
      return cell;
    };
  }

  const Schedule& schedule;
  const bool has_guides, has_third;
  const Batch<const Complex<T>> firsts, seconds, guides, thirds;
};

}  // namespace jaxmesh
