// What a chip's shifters do to light, at four trial settings at once: `jaxmesh/_model/heaters.py`.
//
// From one reading to the next few settings change, so everything is kept, and only those are
// worked out again. The settings are whole numbers of 2^-64 turns, whose sums are exact.

#pragma once

#include <array>

#include "cpu/phasor.h"
#include "cpu/workspace.h"
#include "formulas/dac.h"

namespace jaxmesh {

constexpr int kTrials = 4;

template <class T>
struct TrialsOf {
  typedef T type __attribute__((vector_size(kTrials * sizeof(T))));
};

template <class T>
using PerTrial = typename TrialsOf<T>::type;

using Turns = std::array<std::uint64_t, kTrials>;

template <class T>
std::uint64_t turns_of(Complex<T> z) {
  const double turns = std::atan2(double{z.im}, double{z.re}) / kTurn;
  return std::isfinite(turns) ? std::uint64_t(std::llrint(turns * 0x1p63)) << 1 : 0;
}

// How the phases of the schedule's layout reach the shifters: `Spread` in `written.py`.
struct Spread {
  Spread(const Call& call, int input) : nodes(call.length(input, 0) - 1) {
    const Index size = call.length(input + 1, 0);
    starts = call.input<std::int32_t>(input, {nodes + 1})[0];
    edges = call.input<std::int32_t>(input + 1, {size, 2})[0];
    bool fits = nodes >= 0 && starts[0] == 0 && starts[nodes] == size;
    fits = fits && std::is_sorted(starts, starts + nodes + 1);
    for (Index i = 0; i < size; ++i) fits = fits && 0 <= edges[2 * i] && edges[2 * i] < nodes;
    require(fits, "a phase is moved to a place that is not there");
  }

  Index nodes;
  const std::int32_t *starts, *edges;
};

// Heater `to` gets `table[offsets[to] + offsets[count + from]]` times the heat of `from`.
template <class T>
struct Crosstalk {
  Index count;
  const std::int32_t* offsets;
  const T* table;
};

template <class T>
class Shifters {
 public:
  using V = PerTrial<T>;

  // The first `count` nodes of `spread` are the shifters, and the next `ports` are phases that the
  // probes supply. `traits` has the rows that `Traits` names.
  Shifters(Workspace& workspace, const Spread& spread, Index count, Index ports, const T* traits,
           Crosstalk<T> crosstalk, Dac<T> dac)
      : spread_(spread),
        count_(count),
        all_(count + ports),
        traits_(traits),
        crosstalk_(crosstalk),
        dac_(dac),
        settings_(zeros<Turns>(workspace, all_)),
        heat_(zeros<V>(workspace, all_)),
        phases_(zeros<V>(workspace, all_)),
        amplitudes_(zeros<V>(workspace, all_)),
        factors_(zeros<Complex<V>>(workspace, all_)),
        is_stale_(zeros<bool>(workspace, all_)),
        stale_(zeros<std::int32_t>(workspace, all_)) {
    for (Index i = 0; i < all_; ++i) move(i, Turns{});
  }

  // Add to the phase of a node.
  void move(Index node, const Turns& change) {
    if (node < all_) {
      for (int t = 0; t < kTrials; ++t) settings_[node][t] += change[t];
      if (!std::exchange(is_stale_[node], true)) stale_[stales_++] = std::int32_t(node);
    }
    for (Index i = spread_.starts[node]; i < spread_.starts[node + 1]; ++i) {
      Turns passed = change;
      for (std::uint64_t& each : passed) each *= std::uint64_t(spread_.edges[2 * i + 1]);
      move(spread_.edges[2 * i], passed);
    }
  }

  // What each shifter and port multiplies its field by.
  const Complex<V>* factors() {
    for (Index s = 0; s < stales_; ++s) write(stale_[s]);
    for (Index s = 0; s < stales_; ++s) {
      if (stale_[s] >= crosstalk_.count) respond(stale_[s]);
      is_stale_[stale_[s]] = false;
    }
    for (Index i = 0; i < crosstalk_.count && stales_ > 0; ++i) respond(i);
    stales_ = 0;
    return factors_;
  }

 private:
  enum Traits { kStrength, kBend, kLoss, kDriven, kPresent };

  template <class X>
  static X* zeros(Workspace& workspace, Index count) {
    X* const values = workspace.take<X>(count);
    std::fill_n(values, count, X{});
    return values;
  }

  T trait(Traits row, Index i) const { return traits_[row * count_ + i]; }

  void write(Index i) {
    V setting;
    for (int t = 0; t < kTrials; ++t) {
      const T x = T(double(settings_[i][t]) * (kTurn * 0x1p-64));
      // Rounding must not decide between no heat and a whole turn of it.
      setting[t] = i >= count_ ? x : dac_.land(x > T(kTurn) * (1 - 32 * kEpsilon<T>) ? 0 : x);
    }
    if (i >= count_) {
      phases_[i] = setting, amplitudes_[i] = V{} + 1;
      return;
    }
    const V heat =
        trait(kDriven, i) * (setting + trait(kBend, i) * setting * (setting / T(kTurn) - 1));
    const T rate = trait(kLoss, i) * std::abs(trait(kStrength, i)) / 2;
    for (int t = 0; t < kTrials; ++t) amplitudes_[i][t] = rate == 0 ? 1 : std::exp(-rate * heat[t]);
    const V change = heat - std::exchange(heat_[i], heat);
    if (i >= crosstalk_.count) return;
    const T* const column = crosstalk_.table + crosstalk_.offsets[crosstalk_.count + i];
    const std::int32_t* const rows = crosstalk_.offsets;
    V* const spilt = phases_;
#pragma GCC unroll 4
    for (Index to = 0, end = crosstalk_.count; to < end; ++to)
      spilt[to] += column[rows[to]] * change;
  }

  [[gnu::always_inline]] void respond(Index i) {
    V phase = phases_[i];
    if (i < count_) phase = trait(kPresent, i) * (phase + trait(kStrength, i) * heat_[i]);
    factors_[i] = cosine_and_sine(phase) * amplitudes_[i];
  }

  const Spread& spread_;
  Index count_, all_;
  const T* traits_;
  Crosstalk<T> crosstalk_;
  Dac<T> dac_;
  Turns* settings_;
  V *heat_, *phases_, *amplitudes_;  // a shifter's phase is kept without that of its own heat
  Complex<V>* factors_;
  bool* is_stale_;
  std::int32_t* stale_;
  Index stales_ = 0;
};

}  // namespace jaxmesh
