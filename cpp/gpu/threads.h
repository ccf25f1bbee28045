// A team as fibres on a CPU, for the tests. See `threads.cc`.

#pragma once

#include <functional>

#include "gpu/rooms.h"

#define DEVICE inline

namespace jaxmesh {

// The line that a barrier is called for.
struct Site {
  Site(const char* its_file = __builtin_FILE(), int its_line = __builtin_LINE())
      : file(its_file), line(its_line) {}

  const char* file;
  int line;
};

void barrier(Site site);

void sum_over_warp(double* values, int count);

template <class T, int Count>
void sum_over_warp(T (&values)[Count]) {
  double wide[Count];
  for (int i = 0; i < Count; ++i) wide[i] = values[i];
  sum_over_warp(wide, Count);
  for (int i = 0; i < Count; ++i) values[i] = T(wide[i]);
}

void run_teams(const Grid& grid, const std::function<void(const Seat&, Index team)>& run);

template <class Team, class Kernel>
void launch(const Kernel& kernel, const Grid& grid) {
  run_teams(grid, [&](const Seat& seat, Index index) {
    Team team(seat);
    kernel(team, index / grid.parts, int(index % grid.parts));
  });
}

}  // namespace jaxmesh
