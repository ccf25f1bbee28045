// Bringing a target to diagonal form: `_eliminate` in `jaxmesh/_optics/decompose.py`, and with a
// chip's own cells that in `in_place.py`.

#pragma once

#include "formulas/steps.h"
#include "gpu/frame.h"

namespace jaxmesh {

template <class T>
struct Eliminate {
  Eliminate(const Call& call, Rooms& rooms)
      : arrays(call),
        matrix(rooms.fast<Complex<T>>(square_size(arrays.schedule.n))),
        blocks(rooms.slow<Undo<T>>(arrays.schedule.n)) {}

  struct Mzi {
    Index k;
    Reach<T> reach;
  };

  DEVICE void operator()(Team& team, Index item, int) const {
    const Schedule& schedule = arrays.schedule;
    Frame<T, Undo<T>> frame(team, schedule, arrays.targets[item], team[matrix], team[blocks]);
    const Limits<T> limits = arrays.limits(Draws<T>{item, item});
    Complex<T>*const upper = arrays.firsts[item], *const lower = arrays.seconds[item];
    int unreachable = 0;
    for (int d = 1; d < schedule.n; ++d) {
      const auto fetch = [&](int j) { return Mzi{schedule.mzi(d, j), limits[schedule.mzi(d, j)]}; };
      frame.clear(d, fetch, [&](int j, const Mzi& own, Pair<T> entries) {
        return team.broadcast<Undo<T>>(frame.chooses(j), [&] {
          const Pair<T> row = direction(own.reach.heeded(entries));
          upper[own.k] = row.upper, lower[own.k] = row.lower;
          return Undo<T>{own.reach.reached(row, unreachable)};
        });
      });
    }
    frame.finish(arrays, item, unreachable);
  }

  EliminateArrays<T> arrays;
  Fast<Complex<T>> matrix;
  Slow<Undo<T>> blocks;
};

template <class T>
struct EliminateInPlace {
  EliminateInPlace(const Call& call, Rooms& rooms)
      : arrays(call),
        matrix(rooms.fast<Complex<T>>(square_size(arrays.schedule.n))),
        blocks(rooms.slow<Block<T>>(arrays.schedule.n)) {}

  struct Mzi {
    Index k;
    Cell<T> cell;
    T ignored;
  };

  DEVICE void operator()(Team& team, Index item, int) const {
    const Schedule& schedule = arrays.schedule;
    Frame<T, Block<T>> frame(team, schedule, arrays.targets[item], team[matrix], team[blocks]);
    const Cells<T> cells = arrays.optics.cells(schedule, Draws<T>{item, item});
    Complex<T>*const inner = arrays.firsts[item], *const outer = arrays.seconds[item];
    int unreachable = 0;
    for (int d = 1; d < schedule.n; ++d) {
      const auto fetch = [&](int j) {
        return Mzi{schedule.mzi(d, j), cells(d, j), arrays.ignore[item][schedule.mzi(d, j)]};
      };
      frame.clear(d, fetch, [&](int j, const Mzi& own, Pair<T> entries) {
        return team.broadcast<Block<T>>(frame.chooses(j), [&] {
          const Decision<T> made =
              set_in_place(own.cell, direction(unless_fainter(entries, own.ignored)));
          inner[own.k] = made.inner, outer[own.k] = made.outer;
          unreachable += made.unreachable;
          return own.cell.at(made.inner, made.outer).conjugated();
        });
      });
    }
    frame.finish(arrays, item, unreachable);
  }

  InPlaceArrays<T> arrays;
  Fast<Complex<T>> matrix;
  Slow<Block<T>> blocks;
};

}  // namespace jaxmesh
