// Complex numbers and 2 x 2 blocks of them. `Complex<double>` is laid out as NumPy's complex128,
// and `Complex<Vector<double>>` is one such number in each lane, so a formula serves both.

#pragma once

#include <utility>

#include "formulas/number.h"

namespace jaxmesh {

// A GPU loads both parts in one instruction only if they are aligned as a pair.
#ifdef __CUDACC__
#define JAXMESH_PAIRED alignas(2 * sizeof(T))
#else
#define JAXMESH_PAIRED
#endif

template <class T>
struct JAXMESH_PAIRED Complex {
  using Real = T;
  T re, im;

  ANYWHERE Complex operator-() const { return {-re, -im}; }
  ANYWHERE Complex operator+(const Complex& z) const { return {re + z.re, im + z.im}; }
  ANYWHERE Complex operator-(const Complex& z) const { return {re - z.re, im - z.im}; }
  ANYWHERE Complex operator*(const T& x) const { return {re * x, im * x}; }

  template <class U>
  ANYWHERE auto operator*(const Complex<U>& z) const -> Complex<decltype(re * z.re)> {
    return {re * z.re - im * z.im, re * z.im + im * z.re};
  }
};

template <class T>
ANYWHERE Complex<T> from_real(Element<T> x) {
  return {T{} + x, T{}};
}

template <class T>
ANYWHERE Complex<T> conj(const Complex<T>& z) {
  return {z.re, -z.im};
}

template <class T>
ANYWHERE T abs2(const Complex<T>& z) {
  return z.re * z.re + z.im * z.im;
}

// `a * b + sum`, in the order that makes four fused multiply-adds.
template <class A, class B>
ANYWHERE Complex<B> multiply_add(const Complex<A>& a, const Complex<B>& b, const Complex<B>& sum) {
  return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

template <class M, class T>
ANYWHERE Complex<T> select(M mask, Complex<T> yes, Complex<T> no) {
  return {mask ? yes.re : no.re, mask ? yes.im : no.im};
}

template <class M, class T>
ANYWHERE Complex<T> unless(M mask, Complex<T> z) {
  return select(mask, Complex<T>{}, z);
}

template <class V>
ANYWHERE Complex<Element<V>> lane(const Complex<V>& z, Index i) {
  if constexpr (kIsNumber<V>) {
    return z;
  } else {
    return {z.re[i], z.im[i]};
  }
}

template <class V>
ANYWHERE void set_lane(Complex<V>& z, Index i, Complex<Element<V>> value) {
  if constexpr (kIsNumber<V>) {
    z = value;
  } else {
    z.re[i] = value.re;
    z.im[i] = value.im;
  }
}

// The numbers `of(0)`, `of(1)` and so on, one in each lane of a `V`.
template <class V, class Of, int... Lane>
[[gnu::always_inline]] ANYWHERE inline Complex<V> collect(Of of,
                                                          std::integer_sequence<int, Lane...>) {
  return {V{of(Lane).re...}, V{of(Lane).im...}};
}

template <class V, class Of>
[[gnu::always_inline]] ANYWHERE inline Complex<V> collect(Of of) {
  return collect<V>(of, std::make_integer_sequence<int, sizeof(V) / sizeof(Element<V>)>());
}

template <class T>
struct Pair {
  Complex<T> upper, lower;
};

// [[a, b], [c, d]]
template <class T>
struct Block {
  using Real = T;
  Complex<T> a, b, c, d;

  template <class U>
  ANYWHERE Pair<U> operator*(const Pair<U>& x) const {
    return {multiply_add(b, x.lower, a * x.upper), multiply_add(d, x.lower, c * x.upper)};
  }

  ANYWHERE Block operator*(const Block& right) const {
    const Pair<T> first = *this * Pair<T>{right.a, right.c};
    const Pair<T> second = *this * Pair<T>{right.b, right.d};
    return {first.upper, second.upper, first.lower, second.lower};
  }

  // With these factors on its two inputs.
  ANYWHERE Block driven(Complex<T> upper, Complex<T> lower) const {
    return {a * upper, b * lower, c * upper, d * lower};
  }

  template <class U>
  ANYWHERE void mix(Complex<U>& upper, Complex<U>& lower) const {
    Pair<U> mixed = *this * Pair<U>{upper, lower};
    upper = mixed.upper;
    lower = mixed.lower;
  }

  ANYWHERE Complex<T> determinant() const { return a * d - b * c; }
  ANYWHERE Block transposed() const { return {a, c, b, d}; }
  ANYWHERE Block conjugated() const { return {conj(a), conj(b), conj(c), conj(d)}; }

  ANYWHERE Block inverse() const {
    const Complex<T> scale = conj(determinant()) * (1 / abs2(determinant()));
    return {d * scale, -b * scale, -c * scale, a * scale};
  }
};

// c x^T
template <class T>
ANYWHERE Block<T> outer_product(const Pair<T>& c, const Pair<T>& x) {
  return {c.upper * x.upper, c.upper * x.lower, c.lower * x.upper, c.lower * x.lower};
}

// That, added to `sum`.
template <class T>
ANYWHERE Block<T> add_outer_product(const Pair<T>& c, const Pair<T>& x, const Block<T>& sum) {
  return {multiply_add(c.upper, x.upper, sum.a), multiply_add(c.upper, x.lower, sum.b),
          multiply_add(c.lower, x.upper, sum.c), multiply_add(c.lower, x.lower, sum.d)};
}

// The rest is `jaxmesh/_support/numerics.py`, with the same thresholds.

template <class T>
ANYWHERE auto negligible(T power) {
  return power <= kEpsilon<T> * kEpsilon<T> * kEpsilon<T>;
}

template <class T>
ANYWHERE T safe_sqrt(T power) {
  return negligible(power) ? T{} : root(power);
}

template <class T>
ANYWHERE Complex<T> unit(Complex<T> z) {
  return select(negligible(abs2(z)), from_real<T>(1), z * inverse_root(abs2(z)));
}

}  // namespace jaxmesh
