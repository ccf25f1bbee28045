// Every kernel that a GPU has. nvcc compiles this for one, and a C++ compiler for the tests.

#include "gpu/eliminate.h"
#include "gpu/orthonormalise.h"
#include "gpu/phases.h"
#include "gpu/propagate.h"
#include "gpu/simulate.h"

namespace jaxmesh {

JAXMESH_TEAM_KERNEL(chain, Chain)
JAXMESH_TEAM_KERNEL(eliminate, Eliminate)
JAXMESH_TEAM_KERNEL(eliminate_in_place, EliminateInPlace)
JAXMESH_TEAM_KERNEL(match, Match)
JAXMESH_TEAM_KERNEL(orthonormalise, Orthonormalise)
JAXMESH_TEAM_KERNEL(propagate, Propagate)
JAXMESH_TEAM_KERNEL(pull_back, PullBack)
JAXMESH_TEAM_KERNEL(simulate, Simulate)

}  // namespace jaxmesh
