// The gradient of `eliminate`. Each rotation is unitary, so the steps are undone one by one, and no
// matrix is stored. A gradient here is the conjugate of JAX's cotangent.

#include "cpu/frame.h"
#include "ffi/arrays.h"

namespace jaxmesh {
namespace {

template <class T>
T along(Complex<T> z, Complex<T> gradient) {
  return z.re * gradient.re + z.im * gradient.im;
}

// Undo a step in the rows `m` and `m + 1` of both matrices. Returns the gradient of `undo.row`.
template <class T>
[[gnu::flatten]] Pair<T> step_back(Undo<T> undo, Index m, Index n, const Matrix<T>& frame,
                                   const Matrix<T>& gradient) {
  const Undo<T> redo = undo.inverse();
  Lanes<T> upper{}, lower{};
  for (Index p = 0; p < Matrix<T>::panels(n); ++p) {
    const Panel<T> rows = frame.panel(p), slopes = gradient.panel(p);
    rows.mix(redo, m);
    for (Index half = 0; half < 2; ++half) {
      Lanes<T> a = rows(m, half), b = rows(m + 1, half);
      Lanes<T> above = slopes(m, half), below = conj(slopes(m + 1, half));
      upper = upper + (below * a - above * conj(b));
      lower = lower + (below * b + above * conj(a));
    }
    slopes.mix(redo, m);
  }
  return {total<T>(upper), total<T>(lower)};
}

// Back through `within_reach`, for one entry. The gradients of the two floors are added to.
template <class T>
Complex<T> clip_back(Complex<T> z, Complex<T> gradient, T least, T other, T& of_least,
                     T& of_other) {
  const T power = abs2(z), length = safe_sqrt(lesser(greater(power, least), 1 - other));
  const T outwards = along(unit(z), gradient), of_power = length > 0 ? outwards / (2 * length) : 0;
  const Complex<T> around =
      negligible(power) ? Complex<T>{} : (gradient - unit(z) * outwards) * (length / root(power));
  if (power < least) return of_least += of_power, around;
  if (power > 1 - other) return of_other -= of_power, around;
  return around + z * (2 * of_power);
}

// Back through `direction`.
template <class T>
Pair<T> direction_back(Pair<T> entries, Pair<T> gradient) {
  const auto [upper, lower] = direction(entries);
  const T outwards = along(upper, gradient.upper) + along(lower, gradient.lower);
  const T scale = 1 / (along(upper, entries.upper) + along(lower, entries.lower));
  return {unless(is_rounding(entries.upper), (gradient.upper - upper * outwards) * scale),
          unless(is_rounding(entries.lower), (gradient.lower - lower * outwards) * scale)};
}

template <class T>
void eliminate_back(const Call& call) {
  const Schedule schedule = read_schedule(call, 6);
  const Index n = schedule.n, size = schedule.size, rows = rows_of_floors(call, 1);
  const auto targets = call.input<Complex<T>>(0, {n, n});
  const auto floors = call.input<T>(1, {rows, size});
  const auto of_upper = call.input<Complex<T>>(2, {size}),
             of_lower = call.input<Complex<T>>(3, {size});
  const auto of_kept = call.input<Complex<T>>(4, {n});
  const auto of_rest = call.input<T>(5, {});
  const auto of_targets = call.result<Complex<T>>(0, {n, n});
  const auto of_floors = call.result<T>(1, {rows, size});

  for_each(call, 1, [&](Index item, Index, Workspace& workspace) {
    const Limits<T> limits{{{floors[item]}}, rows, size};
    Matrix<T> frame(workspace, n), gradient(workspace, n);
    Pair<T>* const seen = workspace.take<Pair<T>>(size);
    const auto undo = [&](Index d, Index j) {
      int unreachable = 0;
      const Pair<T> wanted = direction(seen[Schedule::step(d, j)]);
      return Undo<T>{limits[schedule.mzi(d, j)].reached(wanted, unreachable)};
    };

    // What a step fails to clear has a gradient too, so unlike a `Frame` this keeps every entry.
    frame.fill([&](Index a, Index b) { return targets[item][schedule.place(a, b)]; });
    for (Index d = 1; d < n; ++d) {
      for (Index j = 0, m = d - 1; j < d; ++j, --m) {
        seen[Schedule::step(d, j)] =
            limits[schedule.mzi(d, j)].heeded({frame.get(m, j), frame.get(m + 1, j)});
        const Undo<T> block = undo(d, j);
        for (Index p = 0; p < Matrix<T>::panels(n); ++p) frame.panel(p).mix(block, m);
      }
      if (schedule.alternates) frame.transpose(n);
    }

    gradient.fill([&](Index a, Index b) {
      return a + b == n - 1 ? conj(of_kept[item][a]) : frame.get(a, b) * (2 * *of_rest[item]);
    });
    std::fill_n(of_floors[item], rows * size, 0);
    for (Index d = n - 1; d > 0; --d) {
      if (schedule.alternates) frame.transpose(n), gradient.transpose(n);
      for (Index j = d - 1, m = 0; j >= 0; --j, ++m) {
        const Index k = schedule.mzi(d, j);
        const Pair<T> entries = seen[Schedule::step(d, j)], wanted = direction(entries);
        auto [upper, lower] = step_back(undo(d, j), m, n, frame, gradient);
        if (rows > 0) {
          const T first = floors[item][k], second = floors[item][size + k];
          T &of_first = of_floors[item][k], &of_second = of_floors[item][size + k];
          upper = clip_back(wanted.upper, upper, first, second, of_first, of_second);
          lower = clip_back(wanted.lower, lower, second, first, of_second, of_first);
        }
        const Pair<T> found = direction_back<T>(
            entries, {upper + conj(of_upper[item][k]), lower + conj(of_lower[item][k])});
        gradient.set(m, j, gradient.get(m, j) + found.upper);
        gradient.set(m + 1, j, gradient.get(m + 1, j) + found.lower);
      }
    }
    for (Index a = 0; a < n; ++a) {
      for (Index b = 0; b < n; ++b)
        of_targets[item][schedule.place(a, b)] = conj(gradient.get(a, b));
    }
  });
}

}  // namespace

JAXMESH_KERNEL(eliminate_back)

}  // namespace jaxmesh
