// Real numbers, for both compilers. A formula is written for a value `V`, with `select` in place of
// `if`. On a GPU that is a plain number. On a CPU it may also be a vector: see `cpu/vector.h`.
//
// Nothing in this folder may call the standard library, apart from <cmath>: nvcc has no code for
// it.

#pragma once

#include <cmath>
#include <cstdint>
#include <limits>
#include <type_traits>

#define JAXMESH_PRAGMA(text) _Pragma(#text)

#ifdef __CUDACC__
#define ANYWHERE __host__ __device__
#else
#define ANYWHERE
#endif

// nvcc reads the source once for the GPU, and once for the host, where no such loop runs.
#if defined(__CUDA_ARCH__)
#define UNROLL(times) JAXMESH_PRAGMA(unroll times)
#elif defined(__CUDACC__)
#define UNROLL(times)
#else
#define UNROLL(times) JAXMESH_PRAGMA(GCC unroll times)
#endif

namespace jaxmesh {

using Index = std::int64_t;

template <class T>
constexpr bool kIsNumber = std::is_arithmetic_v<T>;

// What vectors do differently from numbers. Only the CPU's kernels define it.
template <class V>
struct Simd;

template <class V>
ANYWHERE constexpr auto first_lane(V v) {
  if constexpr (kIsNumber<V>) {
    return v;
  } else {
    return +v[0];
  }
}

// The type of a lane. A plain number counts as a vector of one.
template <class V>
using Element = decltype(first_lane(V{}));

// What a comparison gives, or a count of comparisons: `count += mask & 1`.
template <class V>
using Mask = decltype(+(V{} < V{}));

template <class T>
constexpr Element<T> kEpsilon = std::numeric_limits<Element<T>>::epsilon();

template <class M>
ANYWHERE bool any(M mask) {
  if constexpr (kIsNumber<M>) {
    return mask;
  } else {
    return Simd<M>::any(mask);
  }
}

template <class V>
ANYWHERE V root(V x) {
  if constexpr (kIsNumber<V>) {
    return std::sqrt(x);
  } else {
    return Simd<V>::root(x);
  }
}

template <class V>
ANYWHERE V inverse_root(V x) {
#ifdef __CUDA_ARCH__
  return rsqrt(x);
#else
  return 1 / root(x);
#endif
}

template <class V>
ANYWHERE V lesser(V a, V b) {
  return b < a ? b : a;
}

template <class V>
ANYWHERE V greater(V a, V b) {
  return a < b ? b : a;
}

template <class T>
ANYWHERE constexpr T square(T x) {
  return x * x;
}

ANYWHERE constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

}  // namespace jaxmesh
