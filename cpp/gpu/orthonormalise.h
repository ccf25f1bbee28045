// The Q of a Gaussian matrix's QR factorisation whose R has a positive diagonal.
//
// This is Gram-Schmidt by panels, which goes through a large matrix only once for each panel. One
// round leaves the columns orthogonal to the condition number times rounding, and a second to
// rounding.

#pragma once

#include "ffi/arrays.h"
#include "gpu/matrix.h"

namespace jaxmesh {

template <class T>
struct Orthonormalise {
  static constexpr int kPanel = 8;

  Orthonormalise(const Call& call, Rooms& rooms)
      : n(int(call.length(0, 0))),
        given(call.input<Complex<T>>(0, {n, n})),
        found(call.result<Complex<T>>(0, {n, n})),
        room(rooms.fast<Complex<T>>(square_size(n))) {}

  DEVICE void operator()(Team& team, Index item, int) const {
    const auto matrix = Matrix<T>::with_columns(n, team[room]);
    matrix.fill(team, n, [&](int a, int b) { return given[item][a * n + b]; });
    team.wait();
    for (int round = 0; round < 2; ++round) {
      for (int first = 0; first < n; first += kPanel) {
        const int end = lesser(first + kPanel, n);
        for (int k = first; k < end; ++k) take_column(team, matrix, k, end - k);
        team.wait();
        team.each(n - end, [&](int i) { remove_panel(matrix, first, end + i); });
        team.wait();
      }
    }
    team.each(n, n, [&](int a, int b) { found[item][a * n + b] = matrix(a, b); });
  }

  // Normalise column `k`, and take it out of the rest of its panel. Each thread has its own rows.
  DEVICE void take_column(Team& team, Matrix<T> matrix, int k, int width) const {
    T sums[2 * kPanel] = {};
    team.each(n, [&](int a) {
      const Complex<T>* const row = &matrix(a, k);
      UNROLL(8)
      for (int i = 0; i < kPanel; ++i) {
        const Complex<T> product = i < width ? conj(row[0]) * row[i] : Complex<T>{};
        sums[2 * i] += product.re, sums[2 * i + 1] += product.im;
      }
    });
    team.sum(sums);
    const T scale = 1 / root(sums[0]);
    team.each(n, [&](int a) {
      Complex<T>* const row = &matrix(a, k);
      const Complex<T> q = row[0] = row[0] * scale;
      UNROLL(8)
      for (int i = 1; i < kPanel; ++i) {
        if (i < width)
          row[i] = multiply_add(Complex<T>{sums[2 * i], sums[2 * i + 1]} * -scale, q, row[i]);
      }
    });
  }

  // Take the whole panel that starts at column `first` out of column `b`.
  DEVICE void remove_panel(Matrix<T> matrix, int first, int b) const {
    Complex<T> overlaps[kPanel] = {};
    UNROLL(4)
    for (int a = 0; a < n; ++a) {
      const Complex<T>*const panel = &matrix(a, first), entry = -matrix(a, b);
      UNROLL(8)
      for (int i = 0; i < kPanel; ++i)
        overlaps[i] = multiply_add(conj(panel[i]), entry, overlaps[i]);
    }
    constexpr int kAtOnce = 4;  // rows, whose sums do not wait for each other
    for (int top = 0; top < n; top += kAtOnce) {
      Complex<T> entries[kAtOnce];
      UNROLL(4)
      for (int r = 0; r < kAtOnce; ++r) {
        const int a = lesser(top + r, n - 1);
        const Complex<T>* const panel = &matrix(a, first);
        entries[r] = matrix(a, b);
        UNROLL(8)
        for (int i = 0; i < kPanel; ++i)
          entries[r] = multiply_add(panel[i], overlaps[i], entries[r]);
      }
      UNROLL(4)
      for (int r = 0; r < kAtOnce; ++r) matrix(lesser(top + r, n - 1), b) = entries[r];
    }
  }

  int n;
  Given<T> given;
  Found<T> found;
  Fast<Complex<T>> room;
};

}  // namespace jaxmesh
