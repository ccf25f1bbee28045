// XLA's side of a call. Its headers are slow to parse, so no kernel includes this.

#pragma once

#include <string>

#include "ffi/call.h"
#include "xla/ffi/api/ffi.h"

namespace jaxmesh {

namespace ffi = xla::ffi;

struct Call::Frame {
  void* platform;
  bool is_on_cpu;
  ffi::RemainingArgs inputs;
  ffi::RemainingRets results;
  ffi::Dictionary options;

  ffi::AnyBuffer input(int index) const { return *checked(inputs.get<ffi::AnyBuffer>(index)); }
  ffi::AnyBuffer result(int index) const { return **checked(results.get<ffi::AnyBuffer>(index)); }
  Index items() const { return length(result(0), 0); }

  static Index length(ffi::AnyBuffer array, std::size_t axis) {
    require(axis < array.dimensions().size(), "an array has too few axes");
    return array.dimensions()[axis];
  }

  template <class T>
  static T checked(T found) {
    require(found.has_value(), "an array or an option is missing");
    return found;
  }
};

// XLA calls a handler on the thread that `handle` is running on, and this is how it learns which.
inline thread_local std::pair<void (*)(const Call&), void (*)(const Call&)> kernels;

inline ffi::Error dispatch(Call::Frame frame) {
  try {
    const ffi::DataType type = frame.input(0).element_type();
    (type == ffi::F32 || type == ffi::C64 ? kernels.first : kernels.second)(Call(frame));
    return ffi::Error::Success();
  } catch (const std::exception& error) {
    return ffi::Error::InvalidArgument(std::string("jaxmesh kernel: ") + error.what());
  }
}

}  // namespace jaxmesh
