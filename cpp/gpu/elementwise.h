// Kernels that give each thread entries of its own: random numbers, sines and arctangents. XLA can
// compute all of these, but it cuts them into more launches the larger the arrays are.

#pragma once

#include "ffi/arrays.h"
#include "formulas/threefry.h"
#include "gpu/team.h"

namespace jaxmesh {

// `Entry` is made from the call, has a `size`, and computes entry `i` of an item.
template <class Entry>
struct Elementwise {
  Elementwise(const Call& call, Rooms&) : entry(call), parts(call.option("parts")) {}

  DEVICE void operator()(Team& team, Index item, int part) const {
    for (Index i = Index{part} * team.size + team.rank; i < entry.size; i += parts * team.size)
      entry(item, i);
  }

  Entry entry;
  Index parts;
};

template <class T>
struct Phasor {
  explicit Phasor(const Call& call)
      : size(call.length(0, 0)),
        angles(call.input<T>(0, {size})),
        out(call.result<Complex<T>>(0, {size})) {}

  DEVICE void operator()(Index item, Index i) const {
    out[item][i] = {std::cos(angles[item][i]), std::sin(angles[item][i])};
  }

  Index size;
  Batch<const T> angles;
  Found<T> out;
};

template <class T>
struct Argument {
  explicit Argument(const Call& call)
      : size(call.length(0, 0)),
        values(call.input<Complex<T>>(0, {size})),
        out(call.result<T>(0, {size})) {}

  DEVICE void operator()(Index item, Index i) const {
    const Complex<T> z = values[item][i];
    out[item][i] = std::atan2(z.im, z.re);
  }

  Index size;
  Given<T> values;
  Batch<T> out;
};

template <class>
struct FoldIn {
  explicit FoldIn(const Call& call)
      : size(call.length(1, 0)),
        keys(call.input<Word>(0, {2})),
        numbers(call.input<Word>(1, {size})),
        derived(call.result<Word>(0, {size, 2})) {}

  DEVICE void operator()(Index item, Index i) const {
    fold(keys[item], numbers[item][i], derived[item] + 2 * i);
  }

  Index size;
  Batch<const Word> keys, numbers;
  Batch<Word> derived;
};

// The numbers of `jax.random.uniform` that lie strictly between -1 and 1, for each of some keys.
// The first input gives only their type.
template <class T>
struct Uniform {
  explicit Uniform(const Call& call)
      : size(call.option("size")),
        count(call.length(1, 0)),
        keys(call.input<Word>(1, {count, 2})),
        out(call.result<T>(0, {count, size})) {}

  DEVICE void operator()(Index item, Index i) const {
    for (Index k = 0; k < count; ++k) {
      Word hash[2];
      fold(keys[item] + 2 * k, Word(i), hash);
      const T steps = sizeof(T) == 4 ? T((hash[0] ^ hash[1]) >> 9)
                                     : T((std::uint64_t{hash[0]} << 32 | hash[1]) >> 12);
      out[item][k * size + i] = steps * (2 * kEpsilon<T>)+(kEpsilon<T> / 2 - 1);
    }
  }

  Index size, count;
  Batch<const Word> keys;
  Batch<T> out;
};

}  // namespace jaxmesh
