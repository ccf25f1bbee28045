// What this CPU can do. The baseline copy of the library is asked which other copy is safe to load.

#include "ffi/call.h"

namespace jaxmesh {

// 2 for AVX-512, 1 for AVX2 with FMA, and otherwise 0.
JAXMESH_EXPORT int jaxmesh_cpu_level() {
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512vl");
  return wide ? 2 : 1;
#else
  return 0;
#endif
}

}  // namespace jaxmesh
