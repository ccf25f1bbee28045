// A chip's MZIs, as the schedule sees them: `Optics` in `jaxmesh/_model/mzi.py`.

#pragma once

#include "formulas/rules.h"
#include "formulas/schedule.h"

namespace jaxmesh {

// One MZI, with `phi` on an input and any third splitter before it.
template <class V>
struct Cell {
  Arms<V> arms;
  bool phi_port, has_third;
  Block<V> third;

  // The light that passes through, by each arm and from each input, and a leak beside it.
  ANYWHERE Signal<V> signal(Pair<V> field, Pair<V> readout, Complex<V> leak = Complex<V>{}) const {
    field = has_third ? third * field : field;
    const auto through = [&](const Block<V>& arm) {
      const Pair<V> seen = arm.transposed() * readout;
      return plain_first<V>({seen.upper * field.upper, seen.lower * field.lower}, phi_port);
    };
    const Pair<V> constant = through(arms.lower);
    return {{constant.upper + leak, constant.lower}, through(arms.upper)};
  }

  ANYWHERE Block<V> at(Complex<V> inner, Complex<V> outer) const {
    Block<V> t = arms.at(inner);
    if (phi_port) {
      t.b = t.b * outer, t.d = t.d * outer;
    } else {
      t.a = t.a * outer, t.c = t.c * outer;
    }
    return has_third ? t * third : t;
  }
};

// The cells of some draws. `guides` and `thirds` may be empty.
template <class V>
struct Cells {
  Schedule schedule;
  bool has_guides, has_third;
  Each<V, const Complex<Element<V>>> firsts, seconds, guides, thirds;

  // That of step `j` of diagonal `d`.
  [[gnu::always_inline]] ANYWHERE Cell<V> operator()(Index d, Index j) const {
    const Index k = schedule.mzi(d, j), size = schedule.size;
    Arms<V> arms = Arms<V>::between(firsts[k], seconds[k]);
    if (has_guides) arms = arms.through([&](Index i) { return guides[i * size + k]; });
    Cell<V> cell{{schedule.mirror(d, arms.lower), schedule.mirror(d, arms.upper)},
                 schedule.from_output,
                 has_third,
                 Block<V>{}};
    if (has_third) {
      cell.third = schedule.mirror<V>(
          d, {thirds[k], thirds[size + k], thirds[2 * size + k], thirds[3 * size + k]});
    }
    return cell;
  }
};

}  // namespace jaxmesh
