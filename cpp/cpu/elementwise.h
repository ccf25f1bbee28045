// Kernels that compute one function of each element, in double precision and a vector at a time.

#pragma once

#include <algorithm>

#include "cpu/workspace.h"

namespace jaxmesh {

using Real = Vector<double>;

constexpr int kCount = kLanes<double>;
constexpr double kPi = 3.141592653589793;

template <class T>
struct Narrow {
  typedef T type __attribute__((vector_size(kCount * sizeof(T))));
};

template <class T>
Real widen(const T* values) {
  typename Narrow<T>::type lanes;
  std::memcpy(&lanes, values, sizeof(lanes));
  return __builtin_convertvector(lanes, Real);
}

template <class T>
Lanes<double> widen(const Complex<T>* values) {
  Lanes<double> z{widen(&values->re), widen(&values[kCount / 2].re)};
  unzip(z.re, z.im, LaneNumbers<double>());
  return z;
}

template <class T>
void narrow(Real x, T* out) {
  const auto lanes = __builtin_convertvector(x, typename Narrow<T>::type);
  std::memcpy(out, &lanes, sizeof(lanes));
}

template <class T>
void narrow(Lanes<double> z, Complex<T>* out) {
  zip(z.re, z.im, LaneNumbers<double>());
  narrow(z.re, &out->re);
  narrow(z.im, &out[kCount / 2].re);
}

// Apply `usual` to a vector of values at a time, and then `rare` to each lane that `is_rare`.
template <class In, class Out, class Usual, class IsRare, class Rare>
void elementwise(const Call& call, Usual usual, IsRare is_rare, Rare rare) {
  const Index size = call.length(0, 0), parts = call.option("parts");
  const auto inputs = call.input<In>(0, {size});
  const auto results = call.result<Out>(0, {size});
  for_each(call, parts, [&](Index item, Index part, Workspace&) {
    const auto apply = [&](const In* in, Out* out) __attribute__((always_inline)) {
      auto values = widen(in);
      narrow(usual(values), out);
      const auto odd = is_rare(values);
      for (int i = 0; __builtin_expect(any(odd), 0) && i < kCount; ++i) {
        if (odd[i]) out[i] = rare(in[i]);
      }
    };
    const In* const in = inputs[item];
    Out* const out = results[item];
    const Index end = size * (part + 1) / parts;
    Index i = size * part / parts;
    for (; i + kCount <= end; i += kCount) apply(in + i, out + i);
    if (i == end) return;

    In last_in[kCount];
    Out last_out[kCount];
    for (int j = 0; j < kCount; ++j) last_in[j] = in[std::min(i + j, end - 1)];
    apply(last_in, last_out);
    std::copy_n(last_out, end - i, out + i);
  });
}

}  // namespace jaxmesh
