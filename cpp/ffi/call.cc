// The checks of a kernel's arrays.

#include <algorithm>
#include <string>
#include <vector>

#include "ffi/xla.h"

namespace jaxmesh {

namespace {

template <class Lengths>
std::string describe(const Lengths& shape) {
  std::string text;
  for (const Index length : shape) text += (text.empty() ? "" : ", ") + std::to_string(length);
  return "(" + text + ")";
}

}  // namespace

Index Call::length(int input, int axis) const {
  return Frame::length(frame_.input(input), axis + 1);
}

Index Call::items() const { return frame_.items(); }

Index Call::option(std::string_view name) const {
  return *Frame::checked(frame_.options.get<Index>(name));
}

std::pair<void*, Index> Call::array(bool is_result, int index, Dtype dtype, Shape shape) const {
  constexpr ffi::DataType kTypes[] = {ffi::S32, ffi::F32, ffi::F64, ffi::C64, ffi::C128};
  const ffi::AnyBuffer array = is_result ? frame_.result(index) : frame_.input(index);
  const auto refuse = [&](const std::string& reason) {
    throw std::invalid_argument((is_result ? "result " : "input ") + std::to_string(index) +
                                reason);
  };
  if (array.element_type() != kTypes[static_cast<int>(dtype)]) refuse(" has the wrong dtype");

  const bool shared = !is_result && Frame::length(array, 0) == 1;
  const Index items = shared ? 1 : frame_.items();
  const auto found = array.dimensions();
  if (Frame::length(array, 0) != items ||
      !std::equal(shape.begin(), shape.end(), found.begin() + 1, found.end())) {
    std::vector<Index> wanted = shape;
    wanted.insert(wanted.begin(), items);
    refuse(" must have shape " + describe(wanted) + ", got " + describe(found));
  }
  return {array.untyped_data(), items > 1 ? array.size_bytes() / items : 0};
}

std::pair<Batch<std::byte>, Index> Call::workspace() const {
  const ffi::AnyBuffer room = frame_.result(static_cast<int>(frame_.results.size()) - 1);
  return {{static_cast<std::byte*>(room.untyped_data()), Frame::length(room, 1)},
          Frame::length(room, 0)};
}

void* Call::platform() const { return frame_.platform; }

bool Call::is_on_cpu() const { return frame_.is_on_cpu; }

}  // namespace jaxmesh
