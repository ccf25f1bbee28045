// The arrays of the kernels that both a CPU and a GPU have, in the order in which
// `jaxmesh/_kernels/handlers.py` passes them. A GPU gets a copy of each struct.

#pragma once

#include <algorithm>

#include "ffi/call.h"
#include "formulas/limits.h"
#include "formulas/optics.h"

namespace jaxmesh {

template <class T>
using Given = Batch<const Complex<T>>;

template <class T>
using Found = Batch<Complex<T>>;

// The size is that of the first input.
inline Schedule read_schedule(const Call& call, int input) {
  const Index n = call.length(0, 0), size = n * (n - 1) / 2;
  const std::int32_t* const mzis = call.input<std::int32_t>(input, {size})[0];
  const auto exists = [&](Index mzi) { return 0 <= mzi && mzi < size; };
  require(!call.is_on_cpu() || std::all_of(mzis, mzis + size, exists),
          "the order names an MZI that is not there");
  return {n, size, call.option("alternates") != 0, call.option("from_output") != 0, mzis};
}

template <class T>
Rule<T> read_rule(const Call& call) {
  return {call.option("tracked") != 0,
          call.option("rereads") != 0,
          call.option("from_output") != 0,
          {call.option("grid_bits")}};
}

inline Index rows_of_floors(const Call& call, int input) {
  const Index rows = call.length(input, 0);
  return rows == 3 ? 3 : rows ? 2 : 0;
}

// Four inputs. The factors of the waveguides, and the third splitters, may be empty.
template <class T>
struct Optics {
  Optics(const Call& call, int input, Index size)
      : has_guides(call.length(input + 2, 0)),
        has_third(call.length(input + 3, 0)),
        firsts(call.input<Complex<T>>(input, {size})),
        seconds(call.input<Complex<T>>(input + 1, {size})),
        guides(call.input<Complex<T>>(input + 2, {4 * has_guides, size})),
        thirds(call.input<Complex<T>>(input + 3, {2 * has_third, 2, size})) {}

  template <class V>
  ANYWHERE Cells<V> cells(const Schedule& schedule, Draws<V> draws) const {
    return {schedule,       has_guides,    has_third,    draws(firsts),
            draws(seconds), draws(guides), draws(thirds)};
  }

  bool has_guides, has_third;
  Given<T> firsts, seconds, guides, thirds;
};

// What both eliminations take and give. For each MZI they give two numbers: the entries of its row,
// or its two settings.
template <class T>
struct EliminationArrays {
  EliminationArrays(const Call& call, int order)
      : schedule(read_schedule(call, order)),
        targets(call.input<Complex<T>>(0, {schedule.n, schedule.n})),
        firsts(call.result<Complex<T>>(0, {schedule.size})),
        seconds(call.result<Complex<T>>(1, {schedule.size})),
        kept(call.result<Complex<T>>(2, {schedule.n})),
        rest(call.result<T>(3, {})),
        unreachable(call.result<T>(4, {})) {}

  Schedule schedule;
  Given<T> targets;
  Found<T> firsts, seconds, kept;
  Batch<T> rest, unreachable;
};

template <class T>
struct EliminateArrays : EliminationArrays<T> {
  explicit EliminateArrays(const Call& call)
      : EliminationArrays<T>(call, 2),
        rows(rows_of_floors(call, 1)),
        floors(call.input<T>(1, {rows, this->schedule.size})) {}

  template <class V>
  ANYWHERE Limits<V> limits(Draws<V> draws) const {
    return {draws(floors), rows, this->schedule.size};
  }

  Index rows;
  Batch<const T> floors;
};

template <class T>
struct InPlaceArrays : EliminationArrays<T> {
  explicit InPlaceArrays(const Call& call)
      : EliminationArrays<T>(call, 6),
        optics(call, 1, this->schedule.size),
        ignore(call.input<T>(5, {this->schedule.size})) {}

  Optics<T> optics;
  Batch<const T> ignore;
};

template <class T>
struct SimulateArrays {
  explicit SimulateArrays(const Call& call)
      : schedule(read_schedule(call, 9)),
        rule(read_rule<T>(call)),
        dac_bits(call.option("dac_bits")),
        dac_cells(call.length(8, 0)),
        rewritten(call.option("rewritten")),
        noisy(call.length(7, 0)),
        targets(call.input<Complex<T>>(0, {schedule.n, schedule.n})),
        optics(call, 1, schedule.size),
        parked(call.input<Complex<T>>(5, {2, schedule.size})),
        ports(call.input<Complex<T>>(6, {2, schedule.n})),
        noises(call.input<Complex<T>>(7, {noisy * (4 + rule.rereads), schedule.size})),
        misses(call.input<T>(8, {dac_cells})),
        phasors(call.result<Complex<T>>(0, {2, schedule.size})),
        screens(call.result<Complex<T>>(1, {2, schedule.n})),
        unreachable(call.result<std::int32_t>(2, {})) {}

  template <class V>
  ANYWHERE Dac<V> dac(Draws<V> draws) const {
    return {dac_bits, draws(misses), dac_cells};
  }

  Schedule schedule;
  Rule<T> rule;
  Index dac_bits, dac_cells;
  Index rewritten;  // the parity of the diagonals whose phases are written again, or -1
  bool noisy;
  Given<T> targets;
  Optics<T> optics;
  Given<T> parked, ports, noises;
  Batch<const T> misses;
  Found<T> phasors, screens;
  Batch<std::int32_t> unreachable;
};

template <class T>
struct MatchArrays {
  explicit MatchArrays(const Call& call)
      : size(call.length(0, 0)),
        has_guides(call.length(5, 0)),
        bars(call.input<Complex<T>>(0, {size})),
        crosses(call.input<Complex<T>>(1, {size})),
        determinants(call.input<Complex<T>>(2, {size})),
        firsts(call.input<Complex<T>>(3, {size})),
        seconds(call.input<Complex<T>>(4, {size})),
        guides(call.input<Complex<T>>(5, {4 * has_guides, size})),
        inners(call.result<Complex<T>>(0, {size})),
        befores(call.result<Complex<T>>(1, {size})),
        afters(call.result<Complex<T>>(2, {2, size})),
        unreachable(call.result<std::int32_t>(3, {})) {}

  Index size;
  bool has_guides;
  Given<T> bars, crosses, determinants, firsts, seconds, guides;
  Found<T> inners, befores, afters;
  Batch<std::int32_t> unreachable;
};

}  // namespace jaxmesh
