// A team as a CUDA block.

#pragma once

#include <cuda_runtime.h>

#include <string>

#include "gpu/rooms.h"

#define DEVICE __device__ __forceinline__

namespace jaxmesh {

struct Site {};

DEVICE void barrier(Site) { __syncthreads(); }

template <class T, int Count>
DEVICE void sum_over_warp(T (&values)[Count]) {
#pragma unroll
  for (int distance = kWarp / 2; distance > 0; distance /= 2) {
#pragma unroll
    for (int i = 0; i < Count; ++i) values[i] += __shfl_xor_sync(~0u, values[i], distance);
  }
}

// Knowing where the fast arrays are, the compiler gives shared memory its own instructions.
template <class Team, class Kernel, bool Shared>
__global__ __launch_bounds__(kMostThreads,
                             1) void run_team(const __grid_constant__ Kernel kernel, unsigned parts,
                                              Batch<std::byte> workspace, Index slow_bytes) {
  extern __shared__ __align__(16) std::byte shared[];
  std::byte* const row = workspace[blockIdx.x];
  Team team({int(threadIdx.x), int(blockDim.x), Shared ? shared + 2 * kMailbox : row + slow_bytes,
             row, shared});
  kernel(team, blockIdx.x / parts, blockIdx.x % parts);
}

inline void check(cudaError_t status) {
  if (status == cudaSuccess) return;
  cudaGetLastError();  // or the next launch would report it again
  throw std::runtime_error(std::string("CUDA: ") + cudaGetErrorString(status));
}

inline int property(cudaDeviceAttr name) {
  int device, value;
  check(cudaGetDevice(&device));
  check(cudaDeviceGetAttribute(&value, name, device));
  return value;
}

template <class Team, class Kernel>
void launch(const Kernel& kernel, const Grid& grid) {
  if (grid.teams == 0) return;
  const int most = property(cudaDevAttrMaxSharedMemoryPerBlockOptin);
  const Index wanted = 2 * kMailbox + grid.rooms.fast_memory.bytes;
  // A team mostly waits for its own last step. So shared memory does not pay if it leaves a team
  // alone on its multiprocessor while others queue.
  const bool queues = grid.teams > property(cudaDevAttrMultiProcessorCount);
  const bool shared = wanted * (queues ? 2 : 1) <= most;
  const auto run = shared ? run_team<Team, Kernel, true> : run_team<Team, Kernel, false>;
  if (shared) check(cudaFuncSetAttribute(run, cudaFuncAttributeMaxDynamicSharedMemorySize, most));
  run<<<unsigned(grid.teams), unsigned(grid.threads), shared ? wanted : 2 * kMailbox,
        static_cast<cudaStream_t>(grid.stream)>>>(kernel, unsigned(grid.parts), grid.workspace,
                                                  grid.rooms.slow_memory.bytes);
  check(cudaGetLastError());
}

}  // namespace jaxmesh
