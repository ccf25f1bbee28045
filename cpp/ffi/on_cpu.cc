// The handler of a kernel that runs on a CPU.

#include "ffi/xla.h"

namespace jaxmesh {

void* handle(void* xla_frame, void (*in_float32)(const Call&), void (*in_float64)(const Call&)) {
  const auto run = [](ffi::ThreadPool pool, ffi::RemainingArgs inputs, ffi::RemainingRets results,
                      ffi::Dictionary options) {
    return dispatch({&pool, true, inputs, results, options});
  };
  static const auto* const handler = ffi::Ffi::Bind()
                                         .Ctx<ffi::ThreadPool>()
                                         .RemainingArgs()
                                         .RemainingRets()
                                         .Attrs()
                                         .To(run)
                                         .release();
  kernels = {in_float32, in_float64};
  return handler->Call(static_cast<XLA_FFI_CallFrame*>(xla_frame));
}

}  // namespace jaxmesh
