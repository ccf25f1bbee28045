// A matrix that a team shares, and the walk of one thread along one of its columns.

#pragma once

#include "gpu/team.h"

namespace jaxmesh {

// The entries from one row to the next. As it is odd, threads that read down a column meet in no
// bank of shared memory, just as those that read along a row do not.
ANYWHERE constexpr int pitch(Index columns) { return int(columns) | 1; }

ANYWHERE constexpr Index square_size(Index n) { return n * pitch(n); }

// A view: a copy of it has the same entries.
template <class T>
struct Matrix {
  Complex<T>* first;
  int down, across;

  DEVICE static Matrix with_columns(Index columns, Complex<T>* first) {
    return {first, pitch(columns), 1};
  }

  DEVICE Complex<T>& operator()(int a, int b) const { return first[a * down + b * across]; }
  DEVICE Matrix transposed() const { return {first, across, down}; }

  // Take `value(a, b)` for the leading `size` rows and columns.
  template <class Value>
  DEVICE void fill(const Team& team, int size, Value value) const {
    team.each(size, size, [&](int a, int b) { (*this)(a, b) = value(a, b); });
  }
};

enum Way { kUpwards = -1, kDownwards = 1 };

// Mix the row `start` of column `b` with the next, that with the one after, and so on, `count`
// times. Upwards the blocks come in their order, and downwards in reverse. The last row is
// returned, and not yet stored.
template <Way way, class T, class Mixer>
DEVICE Complex<T> mix_along(Matrix<T> matrix, int b, int start, const Mixer* blocks, int count) {
  constexpr int kAtOnce = 4;  // loads, so that they wait for memory together
  const int step = way * matrix.down;
  Complex<T>* const row = &matrix(start, b);
  Complex<T> carried = *row;
  for (int first = 0; first < count; first += kAtOnce) {
    Complex<T> next[kAtOnce];
    UNROLL(4)
    for (int i = 0; i < kAtOnce; ++i) next[i] = row[lesser(first + i + 1, count) * step];
    UNROLL(4)
    for (int i = 0; i < kAtOnce; ++i) {
      const int j = first + i;
      if (j >= count) break;
      if (way == kUpwards) {
        blocks[j].mix(next[i], carried);
      } else {
        blocks[count - 1 - j].mix(carried, next[i]);
      }
      row[j * step] = carried;
      carried = next[i];
    }
  }
  return carried;
}

}  // namespace jaxmesh
