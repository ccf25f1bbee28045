// The Q of a square matrix's QR factorisation whose R has a positive diagonal. That Q is unique, so
// this agrees with LAPACK up to rounding. It uses Householder reflections, a panel at a time.

#include "matrix.h"

namespace jaxmesh {
namespace {

// Apply `1 - v v^H` to `count` rows of a panel.
template <class T>
void reflect(const Complex<T>* v, Index count, Row<T>* rows) {
  // Real and imaginary parts of `v` have their own sums, so that none waits for another.
  Row<T> real{}, imag{};
  for (Index a = 0; a < count; ++a) {
    for (Index i = 0; i < Row<T>::kVectors; ++i) {
      Lanes<T> z = rows[a].part[i];
      real.part[i] = {real.part[i].re + v[a].re * z.re, real.part[i].im + v[a].re * z.im};
      imag.part[i] = {imag.part[i].re + v[a].im * z.im, imag.part[i].im - v[a].im * z.re};
    }
  }
  Lanes<T> left = -(real.part[0] + imag.part[0]), right = -(real.part[1] + imag.part[1]);
  for (Index a = 0; a < count; ++a) {
    Complex<T> weight = v[a];
    rows[a].part[0] = multiply_add(weight, left, rows[a].part[0]);
    rows[a].part[1] = multiply_add(weight, right, rows[a].part[1]);
  }
}

// Turn a column into the `v` that reflects it onto its first axis, and give its phase there.
template <class T>
Complex<T> make_reflector(Complex<T>* v, Index count) {
  double squares = 0;
  for (Index a = 0; a < count; ++a) squares += abs2(v[a]);
  const T length = T(std::sqrt(squares)), first = std::sqrt(abs2(v[0]));
  const Complex<T> phase = unit(v[0]);
  v[0] = v[0] + phase * length;
  const T scale = length > 0 ? 1 / std::sqrt(length * (length + first)) : 0;
  for (Index a = 0; a < count; ++a) v[a] = v[a] * scale;
  return -phase;
}

template <class T>
void orthonormalise(const Call& call) {
  constexpr Index kWidth = Matrix<T>::kWidth;
  const Index n = call.length(0, 0);
  const auto in = call.input<Complex<T>>(0, {n, n});
  const auto out = call.result<Complex<T>>(0, {n, n});

  call.for_each(1, [&](Index item, Index, Workspace& workspace) {
    Matrix<T> matrix(workspace, n, in[item]);
    Complex<T>* const phases = workspace.take<Complex<T>>(n);
    Complex<T>* const reflectors = workspace.take<Complex<T>>(n * (n + 1) / 2);
    const auto reflector = [&](Index k) { return reflectors + k * n - k * (k - 1) / 2; };

    for (Index p = 0; p < Matrix<T>::panels(n); ++p) {
      Row<T>* const rows = matrix.panel(p);
      const Index first = p * kWidth, end = std::min(first + kWidth, n);
      for (Index k = 0; k < end; ++k) {
        if (k >= first) {
          for (Index a = k; a < n; ++a) reflector(k)[a - k] = rows[a].get(k - first);
          phases[k] = make_reflector(reflector(k), n - k);
        }
        reflect(reflector(k), n - k, rows + k);
      }
      // These columns of Q are the same reflections, in reverse, of the diagonal of phases.
      std::fill_n(rows, n, Row<T>{});
      for (Index k = end - 1; k >= 0; --k) {
        if (k >= first) rows[k].set(k - first, phases[k]);
        reflect(reflector(k), n - k, rows + k);
      }
    }
    matrix.store(out[item]);
  });
}

}  // namespace

JAXMESH_KERNEL(orthonormalise)

}  // namespace jaxmesh
