// The handler of a kernel that runs on a GPU. It only launches, so XLA may put it in a CUDA graph.

#include "ffi/xla.h"

namespace jaxmesh {

void* handle(void* xla_frame, void (*in_float32)(const Call&), void (*in_float64)(const Call&)) {
  const auto run = [](void* stream, ffi::RemainingArgs inputs, ffi::RemainingRets results,
                      ffi::Dictionary options) {
    return dispatch({stream, false, inputs, results, options});
  };
  static const auto* const handler = ffi::Ffi::Bind()
                                         .Ctx<ffi::PlatformStream<void*>>()
                                         .RemainingArgs()
                                         .RemainingRets()
                                         .Attrs()
                                         .To(run, {ffi::Traits::kCmdBufferCompatible})
                                         .release();
  kernels = {in_float32, in_float64};
  return handler->Call(static_cast<XLA_FFI_CallFrame*>(xla_frame));
}

}  // namespace jaxmesh
