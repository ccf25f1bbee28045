// The Q of a square matrix's QR factorisation whose R has a positive diagonal. That Q is unique, so
// this agrees with LAPACK up to rounding. It uses Householder reflections, a panel at a time.

#include "cpu/matrix.h"

namespace jaxmesh {
namespace {

// The reflections `1 - v v^H`. Number `k` is zero above row `k`, and is kept from row `k - 1` on.
template <class V>
class Reflectors {
 public:
  Reflectors(Workspace& workspace, Index n)
      : n_(n), entries_(workspace.take<Complex<V>>(n * (n + 3) / 2)) {}

  Complex<V>* operator[](Index k) const { return entries_ + 1 + k * n_ - k * (k - 1) / 2; }

  // Apply those from `first` to `last`, in either direction, to a panel. Each pass over the rows
  // ends one reflection and begins the next.
  [[gnu::flatten]] void apply(Index first, Index last, const Panel<V> rows) const {
    const Index n = n_, step = first <= last ? 1 : -1;
    Lanes<V> left{}, right{};
    const Complex<V>* v = (*this)[first];
    for (Index a = first; a < n; ++a) {
      left = multiply_add(conj(v[a]), rows(a, 0), left);
      right = multiply_add(conj(v[a]), rows(a, 1), right);
    }
    for (Index k = first; k != last; k += step) {
      const Complex<V>* const next = (*this)[k + step];
      Lanes<V> p = -left, q = -right;
      left = right = Lanes<V>{};
      for (Index a = std::min(k, k + step); a < n; ++a) {
        Lanes<V> x = multiply_add(v[a], p, rows(a, 0)), y = multiply_add(v[a], q, rows(a, 1));
        rows(a, 0) = x, rows(a, 1) = y;
        left = multiply_add(conj(next[a]), x, left), right = multiply_add(conj(next[a]), y, right);
      }
      v = next;
    }
    for (Index a = last; a < n; ++a) {
      Complex<V> weight = v[a];
      rows(a, 0) = multiply_add(weight, -left, rows(a, 0));
      rows(a, 1) = multiply_add(weight, -right, rows(a, 1));
    }
  }

 private:
  Index n_;
  Complex<V>* entries_;
};

// Turn a column into the `v` that reflects it onto its first axis, and give its phase there.
template <class V>
Complex<V> make_reflector(Complex<V>* v, Index count) {
  V squares{};
  for (Index a = 0; a < count; ++a) squares += abs2(v[a]);
  const V length = root(squares), first = root(abs2(v[0]));
  const Complex<V> phase = unit(v[0]);
  v[0] = v[0] + phase * length;
  const V scale = length > 0 ? 1 / root(length * (length + first)) : V{};
  for (Index a = 0; a < count; ++a) v[a] = v[a] * scale;
  return -phase;
}

template <class T>
void orthonormalise(const Call& call) {
  const Index n = call.length(0, 0);
  const auto in = call.input<Complex<T>>(0, {n, n});
  const auto out = call.result<Complex<T>>(0, {n, n});

  for_draws<T>(call, [&](auto draws, Workspace& workspace) {
    using V = typename decltype(draws)::Value;
    constexpr Index kWidth = Matrix<V>::kWidth;
    const Matrix<V> matrix(workspace, n);
    matrix.fill([given = draws(in), n](Index a, Index b) { return given[a * n + b]; });
    Complex<V>* const phases = workspace.take<Complex<V>>(n);
    const Reflectors<V> reflectors(workspace, n);

    for (Index p = 0; p < Matrix<V>::panels(n); ++p) {
      const Panel<V> rows = matrix.panel(p);
      const Index first = p * kWidth, end = std::min(first + kWidth, n);
      for (Index k = first; k < end; ++k) {
        if (k > 0) reflectors.apply(k == first ? 0 : k - 1, k - 1, rows);
        Complex<V>* const v = reflectors[k];
        v[k - 1] = Complex<V>{};
        for (Index a = k; a < n; ++a) v[a] = rows.get(a, k - first);
        phases[k] = make_reflector(v + k, n - k);
      }
      // These columns of Q are the same reflections, in reverse, of the diagonal of phases.
      for (Index a = 0; a < n; ++a) rows(a, 0) = rows(a, 1) = Lanes<V>{};
      for (Index k = first; k < end; ++k) rows.set(k, k - first, phases[k]);
      reflectors.apply(end - 1, 0, rows);
    }
    matrix.store(draws(out));
  });
}

}  // namespace

JAXMESH_KERNEL(orthonormalise)

}  // namespace jaxmesh
