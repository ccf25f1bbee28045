// What a kernel gets from XLA: arrays whose types and shapes are checked, and workspace.
//
// Every array has a leading axis over the items of a batch. An input whose first length is 1 is
// shared by all of them. The workspace is a last result, with one row of bytes for each thread
// of a CPU, or for each team of a GPU.

#pragma once

#include <cstddef>
#include <initializer_list>
#include <stdexcept>
#include <string_view>
#include <utility>

#include "formulas/draws.h"

namespace jaxmesh {

enum class Dtype { kInt32, kFloat32, kFloat64, kComplex64, kComplex128 };

// The type of the array that holds a `T`. Pairs and blocks are trailing axes of complex numbers.
template <class T>
constexpr Dtype dtype_of() {
  if constexpr (std::is_integral_v<T>) {
    return Dtype::kInt32;
  } else if constexpr (std::is_floating_point_v<T>) {
    return sizeof(T) == 4 ? Dtype::kFloat32 : Dtype::kFloat64;
  } else {
    return sizeof(typename T::Real) == 4 ? Dtype::kComplex64 : Dtype::kComplex128;
  }
}

class Call {
 public:
  using Shape = std::initializer_list<Index>;
  struct Frame;

  explicit Call(Frame& frame) : frame_(frame) {}

  // The length of an input's axis. Axis 0 is the first after the batch.
  Index length(int input, int axis) const;
  Index option(std::string_view name) const;

  template <class T>
  Batch<const T> input(int index, Shape shape) const {
    const auto [data, bytes] = array(false, index, dtype_of<T>(), shape);
    return {static_cast<const T*>(data), bytes / Index{sizeof(T)}};
  }

  template <class T>
  Batch<T> result(int index, Shape shape) const {
    const auto [data, bytes] = array(true, index, dtype_of<T>(), shape);
    return {static_cast<T*>(data), bytes / Index{sizeof(T)}};
  }

  Index items() const;

  // The rows of the workspace, and their number.
  std::pair<Batch<std::byte>, Index> workspace() const;

  // XLA's pool of threads on a CPU, and its stream on a GPU.
  void* platform() const;

  // Whether this thread may read the arrays, which on a GPU it may not.
  bool is_on_cpu() const;

 private:
  // The data, and the bytes from one item to the next.
  std::pair<void*, Index> array(bool is_result, int index, Dtype dtype, Shape shape) const;
  Frame& frame_;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// `xla_frame` is an `XLA_FFI_CallFrame`, and the result an `XLA_FFI_Error` or null. The type of
// the first input picks the precision.
void* handle(void* xla_frame, void (*in_float32)(const Call&), void (*in_float64)(const Call&));

#define JAXMESH_EXPORT extern "C" __attribute__((visibility("default")))

// Export `template <class T> void name(const Call&)` as the handler `jaxmesh_name`.
#define JAXMESH_KERNEL(name)                         \
  JAXMESH_EXPORT void* jaxmesh_##name(void* frame) { \
    return handle(frame, name<float>, name<double>); \
  }

}  // namespace jaxmesh
