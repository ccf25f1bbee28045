// One draw in each lane. A draw's MZIs wait for one another's square roots, so a small mesh cannot
// fill a core, but several can. A kernel that is written for a value `V`, with `select` in place of
// `if`, serves both ways: `V` is either a number, or a vector with a number for each draw.

#pragma once

#include "cpu/workspace.h"

namespace jaxmesh {

// Call `task(draws, workspace)` until every item is done. The option `lanes` says which way.
template <class T, class Task>
void for_draws(const Call& call, Task task) {
  const bool lanes = call.option("lanes");
  const Index last = call.items() - 1;
  const auto some = [&](Index first, Index, Workspace& workspace) {
    if (lanes) return task(Draws<Vector<T>>{first, last}, workspace);
    return task(Draws<T>{first, last}, workspace);
  };
  for_each(call, 1, some, lanes ? kLanes<T> : 1);
}

}  // namespace jaxmesh
