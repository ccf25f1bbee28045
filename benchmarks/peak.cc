// Prints the most float64 operations, in units of 10^9 a second, that one core can do: independent
// multiply-adds on the widest vectors, with no memory traffic. `kernels.py` builds and runs it.

#include <algorithm>
#include <chrono>
#include <cstdio>

#include "cpu/vector.h"

int main() {
  constexpr int kChains = 12, kSteps = 5'000'000;
  jaxmesh::Vector<double> chains[kChains];
  for (int i = 0; i < kChains; ++i) chains[i] = jaxmesh::Vector<double>{} + i;
  double least = 1e9, sum = 0;
  for (int repeat = 0; repeat < 50; ++repeat) {
    const auto start = std::chrono::steady_clock::now();
    for (int step = 0; step < kSteps; ++step) {
#pragma GCC unroll 12
      for (auto& x : chains) x = x * 0.999 + 0.001;
    }
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    least = std::min(least, taken.count());
  }
  for (const auto& x : chains) sum += x[0];
  std::printf("%g %g\n", 2e-9 * kChains * jaxmesh::kLanes<double> * kSteps / least, sum);
}
