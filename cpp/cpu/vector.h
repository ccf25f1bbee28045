// Vectors as wide as the registers of the instruction set that this copy is compiled for.
// They are the vector types of GCC and Clang: arithmetic, comparison and `?:` act on every lane.

#pragma once

#include <cstring>
#include <utility>

#include "formulas/number.h"

#if defined(__AVX2__)
#include <immintrin.h>
#endif

namespace jaxmesh {

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64, kRegisters = 32;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32, kRegisters = 16;
#elif defined(__aarch64__)
constexpr int kVectorBytes = 16, kRegisters = 32;
#else
constexpr int kVectorBytes = 16, kRegisters = 16;
#endif

template <class T, bool = kIsNumber<T>>
struct VectorOf {
  typedef T type __attribute__((vector_size(kVectorBytes)));
};

// A value that has a number for each of several draws fills a vector by itself: see
// `formulas/draws.h`.
template <class V>
struct VectorOf<V, false> {
  using type = V;
};

template <class T>
using Vector = typename VectorOf<T>::type;

template <class T>
constexpr int kLanes = kVectorBytes / sizeof(T);

// The first `count` lanes. A whole vector moves at once: GCC would copy memory in halves, and a
// load of two recent stores stalls.
template <class T>
Vector<T> load_vector(const void* place, Index count = kLanes<T>) {
  Vector<T> v{};
  if (count == kLanes<T>) {
    std::memcpy(&v, place, sizeof(v));
  } else {
    for (Index i = 0; i < count; ++i) v[i] = static_cast<const T*>(place)[i];
  }
  return v;
}

template <class T>
void store_vector(Vector<T> v, void* place, Index count = kLanes<T>) {
  if (count == kLanes<T>) {
    std::memcpy(place, &v, sizeof(v));
  } else {
    for (Index i = 0; i < count; ++i) static_cast<T*>(place)[i] = v[i];
  }
}

template <class V>
struct Simd {
  static V root(V x) {
#if defined(__AVX512F__)
    if constexpr (sizeof(x[0]) == 8) return _mm512_maskz_sqrt_pd(0xff, x);
    if constexpr (sizeof(x[0]) == 4) return _mm512_maskz_sqrt_ps(0xffff, x);
#elif defined(__AVX2__)
    if constexpr (sizeof(x[0]) == 8) return _mm256_sqrt_pd(x);
    if constexpr (sizeof(x[0]) == 4) return _mm256_sqrt_ps(x);
#endif
    for (int i = 0; i < kLanes<Element<V>>; ++i) x[i] = std::sqrt(x[i]);
    return x;
  }

  static bool any(V mask) {
#if defined(__AVX512F__)
    return _mm512_test_epi32_mask(reinterpret_cast<__m512i>(mask), reinterpret_cast<__m512i>(mask));
#elif defined(__AVX2__)
    return _mm256_movemask_epi8(reinterpret_cast<__m256i>(mask));
#else
    const auto halves = reinterpret_cast<Vector<std::uint64_t>>(mask);
    return halves[0] | halves[1];
#endif
  }
};

// Lanes of `a` and then `b`, numbered as one list, in the order `Picks`.
template <int... Picks, class V>
V shuffle(V a, V b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Picks...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){Picks...});
#endif
}

template <class T>
using LaneNumbers = std::make_integer_sequence<int, kLanes<T>>;

template <class T, int... Lane>
Vector<T> counting(std::integer_sequence<int, Lane...>) {
  return Vector<T>{Lane...};
}

// Deal the lanes of `a` and then `b` out to the two in turn.
template <class V, int... Lane>
void unzip(V& a, V& b, std::integer_sequence<int, Lane...>) {
  const V even = shuffle<2 * Lane...>(a, b);
  b = shuffle<2 * Lane + 1 ...>(a, b);
  a = even;
}

// The inverse of `unzip`.
template <class V, int... Lane>
void zip(V& a, V& b, std::integer_sequence<int, Lane...>) {
  constexpr int lanes = sizeof...(Lane);
  const V first = shuffle<(Lane / 2 + Lane % 2 * lanes)...>(a, b);
  b = shuffle<((lanes + Lane) / 2 + Lane % 2 * lanes)...>(a, b);
  a = first;
}

// Cut both vectors into runs of `Run` lanes, and swap the odd runs of `a` for the even ones of `b`.
template <int Run, class V, int... Lane>
void exchange(V& a, V& b, std::integer_sequence<int, Lane...>) {
  constexpr int lanes = sizeof...(Lane);
  const V even = shuffle<(Lane & Run ? lanes + Lane - Run : Lane)...>(a, b);
  b = shuffle<(Lane & Run ? lanes + Lane : Lane + Run)...>(a, b);
  a = even;
}

template <int Run, class V>
void exchange(V& a, V& b) {
  exchange<Run>(a, b, LaneNumbers<Element<V>>());
}

typedef double TwoVectors __attribute__((vector_size(2 * kVectorBytes)));

// Two vectors of doubles as one of floats.
inline Vector<float> narrow(Vector<double> first, Vector<double> second) {
  const Vector<double> halves[] = {first, second};
  TwoVectors both;
  std::memcpy(&both, halves, sizeof(both));
  return __builtin_convertvector(both, Vector<float>);
}

// The first or the second of them again.
inline Vector<double> widen(Vector<float> floats, Index half) {
  const TwoVectors both = __builtin_convertvector(floats, TwoVectors);
  Vector<double> halves[2];
  std::memcpy(halves, &both, sizeof(both));
  return halves[half];
}

// Transpose a square of lanes in its registers.
template <int Run = 1, class V, int Rows>
[[gnu::always_inline]] inline void transpose(V (&rows)[Rows]) {
  if constexpr (Run < Rows) {
#pragma GCC unroll 16
    for (int row = 0; row < Rows; ++row) {
      if (!(row & Run)) exchange<Run>(rows[row], rows[row + Run]);
    }
    transpose<2 * Run>(rows);
  }
}

// Add up the lanes of each of `Count` vectors. With 8 lanes, the 8 sums arrive in `parts[0]`. With
// fewer they fill the vectors 0, lanes, 2 lanes and so on, and with more they repeat.
template <int Run = 1, class V, int Count>
[[gnu::always_inline]] inline void sum_lanes(V (&parts)[Count]) {
  if constexpr (Run < kLanes<Element<V>>) {
#pragma GCC unroll 8
    for (int i = 0; i < Count; i += 2 * Run) {
      V other = parts[(i + Run) % Count];
      exchange<Run>(parts[i], other);
      parts[i] += other;
    }
    sum_lanes<2 * Run>(parts);
  }
}

}  // namespace jaxmesh
