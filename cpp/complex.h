// Complex numbers and 2 x 2 blocks of them. `Complex<double>` is laid out as NumPy's complex128,
// and `Complex<Vector<double>>` is one such number in each lane, so a formula serves both.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>

#include "vector.h"

namespace jaxmesh {

template <class T>
struct Complex {
  T re, im;

  Complex operator-() const { return {-re, -im}; }
  Complex operator+(const Complex& z) const { return {re + z.re, im + z.im}; }
  Complex operator-(const Complex& z) const { return {re - z.re, im - z.im}; }
  Complex operator*(const T& x) const { return {re * x, im * x}; }

  template <class U>
  auto operator*(const Complex<U>& z) const -> Complex<decltype(re * z.re)> {
    return {re * z.re - im * z.im, re * z.im + im * z.re};
  }
};

template <class T>
using Lanes = Complex<Vector<T>>;

template <class T>
Complex<T> from_real(Element<T> x) {
  return {T{} + x, T{}};
}

template <class T>
Complex<T> conj(const Complex<T>& z) {
  return {z.re, -z.im};
}

template <class T>
T abs2(const Complex<T>& z) {
  return z.re * z.re + z.im * z.im;
}

// `a * b + sum`, in the order that makes four fused multiply-adds.
template <class A, class B>
Complex<B> multiply_add(const Complex<A>& a, const Complex<B>& b, const Complex<B>& sum) {
  return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

template <class M, class T>
Complex<T> select(M mask, Complex<T> yes, Complex<T> no) {
  return {mask ? yes.re : no.re, mask ? yes.im : no.im};
}

template <class M, class T>
Complex<T> unless(M mask, Complex<T> z) {
  return select(mask, Complex<T>{}, z);
}

template <class V>
Complex<Element<V>> lane(const Complex<V>& z, Index i) {
  if constexpr (kIsNumber<V>) {
    return z;
  } else {
    return {z.re[i], z.im[i]};
  }
}

template <class V>
void set_lane(Complex<V>& z, Index i, Complex<Element<V>> value) {
  if constexpr (kIsNumber<V>) {
    z = value;
  } else {
    z.re[i] = value.re;
    z.im[i] = value.im;
  }
}

// The numbers `of(0)`, `of(1)` and so on, one in each lane of a `V`.
template <class V, class Of, int... Lane>
[[gnu::always_inline]] inline Complex<V> collect(Of of, std::integer_sequence<int, Lane...>) {
  return {V{of(Lane).re...}, V{of(Lane).im...}};
}

template <class V, class Of>
[[gnu::always_inline]] inline Complex<V> collect(Of of) {
  return collect<V>(of, std::make_integer_sequence<int, sizeof(V) / sizeof(Element<V>)>());
}

// From `count` numbers as NumPy keeps them into lanes, with zeros to fill the last vector.
template <class T>
void load_lanes(const Complex<T>* values, Index count, Lanes<T>* out) {
  for (; count >= kLanes<T>; count -= kLanes<T>, values += kLanes<T>, ++out) {
    Lanes<T> z{load_vector<T>(values), load_vector<T>(values + kLanes<T> / 2)};
    unzip(z.re, z.im, LaneNumbers<T>());
    *out = z;
  }
  if (count > 0) *out = Lanes<T>{};
  for (Index i = 0; i < count; ++i) set_lane(*out, i, values[i]);
}

template <class T>
void store_lanes(const Lanes<T>* lanes, Index count, Complex<T>* out) {
  for (; count >= kLanes<T>; count -= kLanes<T>, out += kLanes<T>, ++lanes) {
    Lanes<T> z = *lanes;
    zip(z.re, z.im, LaneNumbers<T>());
    store_vector<T>(z.re, out);
    store_vector<T>(z.im, out + kLanes<T> / 2);
  }
  for (Index i = 0; i < count; ++i) out[i] = lane(*lanes, i);
}

template <class T>
struct Pair {
  Complex<T> upper, lower;
};

// [[a, b], [c, d]]
template <class T>
struct Block {
  Complex<T> a, b, c, d;

  template <class U>
  Pair<U> operator*(const Pair<U>& x) const {
    return {multiply_add(b, x.lower, a * x.upper), multiply_add(d, x.lower, c * x.upper)};
  }

  Block operator*(const Block& right) const {
    const Pair<T> first = *this * Pair<T>{right.a, right.c};
    const Pair<T> second = *this * Pair<T>{right.b, right.d};
    return {first.upper, second.upper, first.lower, second.lower};
  }

  // With these factors on its two inputs.
  Block driven(Complex<T> upper, Complex<T> lower) const {
    return {a * upper, b * lower, c * upper, d * lower};
  }

  template <class U>
  void mix(Complex<U>& upper, Complex<U>& lower) const {
    Pair<U> mixed = *this * Pair<U>{upper, lower};
    upper = mixed.upper;
    lower = mixed.lower;
  }

  Complex<T> determinant() const { return a * d - b * c; }
  Block transposed() const { return {a, c, b, d}; }

  Block inverse() const {
    const Complex<T> scale = conj(determinant()) * (1 / abs2(determinant()));
    return {d * scale, -b * scale, -c * scale, a * scale};
  }
};

// c x^T
template <class T>
Block<T> outer_product(const Pair<T>& c, const Pair<T>& x) {
  return {c.upper * x.upper, c.upper * x.lower, c.lower * x.upper, c.lower * x.lower};
}

// Add the block in every lane of `g` to `sum`.
template <class T>
[[gnu::always_inline]] inline void add_lanes(Block<Vector<T>> g, Block<T>& sum) {
  Vector<T> parts[] = {g.a.re, g.a.im, g.b.re, g.b.im, g.c.re, g.c.im, g.d.re, g.d.im};
  sum_lanes(parts);

  constexpr int kAtOnce = std::min(8, kLanes<T>);
  for (int i = 0; i < 8; i += kAtOnce) {
    char* const place = reinterpret_cast<char*>(&sum) + i * sizeof(T);
    Vector<T> total{};
    std::memcpy(&total, place, kAtOnce * sizeof(T));
    total += parts[i];
    std::memcpy(place, &total, kAtOnce * sizeof(T));
  }
}

// The rest is `jaxmesh/_support/numerics.py`, with the same thresholds.

template <class T>
constexpr Element<T> kEpsilon = std::numeric_limits<Element<T>>::epsilon();

template <class T>
constexpr T square(T x) {
  return x * x;
}

template <class T>
auto negligible(T power) {
  return power <= kEpsilon<T> * kEpsilon<T> * kEpsilon<T>;
}

template <class T>
T safe_sqrt(T power) {
  return negligible(power) ? T{} : root(power);
}

template <class T>
Complex<T> unit(Complex<T> z) {
  return select(negligible(abs2(z)), from_real<T>(1), z * (1 / root(abs2(z))));
}

}  // namespace jaxmesh
