// The hash behind JAX's default generator. Number `i` of a key comes from the Threefry-2x32 hash of
// the counter `(0, i)`. See Salmon et al., "Parallel random numbers: as easy as 1, 2, 3" (2011).

#pragma once

#include "formulas/number.h"

namespace jaxmesh {

using Word = std::uint32_t;

// Replace each counter `(0, second[i])` by its hash, `(first[i], second[i])`.
template <class W, int Count>
[[gnu::always_inline]] ANYWHERE inline void threefry(const Word* key, W (&first)[Count],
                                                     W (&second)[Count]) {
  constexpr int kTurns[] = {13, 15, 26, 6, 17, 29, 16, 24};
  const Word keys[] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDA};
  UNROLL(2)
  for (int i = 0; i < Count; ++i) first[i] = W{} + keys[0], second[i] += keys[1];
  UNROLL(20)
  for (Word round = 0; round < 20; ++round) {
    const Word turn = kTurns[round % 8], done = (round + 1) / 4;
    UNROLL(2)
    for (int i = 0; i < Count; ++i) {
      first[i] += second[i];
      second[i] = (second[i] << turn | second[i] >> (32 - turn)) ^ first[i];
      if (round % 4 == 3) first[i] += keys[done % 3], second[i] += keys[(done + 1) % 3] + done;
    }
  }
}

// The key that `jax.random.fold_in` derives.
ANYWHERE inline void fold(const Word* key, Word number, Word* derived) {
  Word first[1], second[] = {number};
  threefry(key, first, second);
  derived[0] = first[0], derived[1] = second[0];
}

}  // namespace jaxmesh
