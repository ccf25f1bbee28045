// Where a setting lands: `jaxmesh/_model/dac.py`.

#pragma once

#include "formulas/draws.h"

namespace jaxmesh {

// Inlined, it would slow a CPU's loop. On a GPU a call would put that loop's values on a stack.
#ifdef __CUDACC__
#define RARELY_CALLED
#else
#define RARELY_CALLED [[gnu::noinline]]
#endif

constexpr double kTurn = 6.283185307179586;

// Into [0, 2 pi). A rounding error below zero becomes 0 and not a full turn.
template <class T>
ANYWHERE T wrap(T angle) {
  angle -= T(kTurn) * std::floor(angle / T(kTurn));
  return angle < 0 || angle > T(kTurn) * (1 - 4 * kEpsilon<T>) ? 0 : angle;
}

template <class V>
struct Dac {
  using T = Element<V>;
  Index bits;  // or 0, for no rounding
  Each<V, const T> misses = {};
  Index cells = 0;
  bool ends = false;

  ANYWHERE bool exact() const { return bits == 0 && cells == 0; }

  // For a setting in [0, 2 pi).
  ANYWHERE T land(T setting, int draw = 0) const {
    if (exact() || !std::isfinite(setting)) return setting;
    T landed = setting;
    if (cells > 0) {
      landed += misses.of[draw][std::lrint(setting * T(2 * cells / kTurn)) % cells];
      const double last_step = 1.0 / (1 << (bits ? lesser<Index>(bits, 10) : 10));
      if (ends) landed = lesser(greater(landed, T{}), greater(setting, T(kTurn * (1 - last_step))));
    }
    if (bits > 0) {
      const T step = T(kTurn / double(Index{1} << bits));
      landed = step * std::rint(landed / step);
    }
    return wrap(landed);
  }

  ANYWHERE Complex<V> land(Complex<V> setting) const {
    if (!exact()) land_each(setting);
    return setting;
  }

 private:
  RARELY_CALLED ANYWHERE void land_each(Complex<V>& settings) const {
    for (int draw = 0; draw < kDraws<V>; ++draw) {
      const auto [re, im] = lane(settings, draw);
      const T angle = land(wrap(std::atan2(im, re)), draw);
      set_lane(settings, draw, {std::cos(angle), std::sin(angle)});
    }
  }
};

}  // namespace jaxmesh
