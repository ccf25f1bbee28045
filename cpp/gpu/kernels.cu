// Every kernel that a GPU has. nvcc compiles this for one, and a C++ compiler for the tests.

#include "gpu/elementwise.h"
#include "gpu/eliminate.h"
#include "gpu/orthonormalise.h"
#include "gpu/phases.h"
#include "gpu/propagate.h"
#include "gpu/simulate.h"

namespace jaxmesh {

JAXMESH_TEAM_KERNEL(argument, Elementwise<Argument<T>>)
JAXMESH_TEAM_KERNEL(fold_in, Elementwise<FoldIn<T>>)
JAXMESH_TEAM_KERNEL(phasor, Elementwise<Phasor<T>>)
JAXMESH_TEAM_KERNEL(uniform, Elementwise<Uniform<T>>)

JAXMESH_TEAM_KERNEL(chain, Chain<T>)
JAXMESH_TEAM_KERNEL(eliminate, Eliminate<T>)
JAXMESH_TEAM_KERNEL(eliminate_in_place, EliminateInPlace<T>)
JAXMESH_TEAM_KERNEL(match, Match<T>)
JAXMESH_TEAM_KERNEL(orthonormalise, Orthonormalise<T>)
JAXMESH_TEAM_KERNEL(propagate, Propagate<T>)
JAXMESH_TEAM_KERNEL(pull_back, PullBack<T>)
JAXMESH_TEAM_KERNEL(simulate, Simulate<T>)

}  // namespace jaxmesh
