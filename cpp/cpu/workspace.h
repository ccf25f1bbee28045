// Sharing the items of a batch between XLA's threads, each with a workspace.

#pragma once

#include <functional>

#include "cpu/lanes.h"
#include "ffi/call.h"

namespace jaxmesh {

// Hands out a thread's workspace. It is XLA's memory, so the compiler's report includes it.
class Workspace {
 public:
  Workspace(std::byte* begin, std::byte* end) : begin_(begin), next_(begin), end_(end) {}
  Workspace(const Workspace&) = delete;
  ~Workspace();

  // Room for `count` values, which are not initialised.
  template <class T>
  T* take(Index count) {
    return static_cast<T*>(take_bytes(count * Index{sizeof(T)}));
  }

  // What is left. Whatever is taken from that is free again once it is gone.
  Workspace rest() const { return {next_, end_}; }

 private:
  void* take_bytes(Index bytes);
  std::byte *begin_, *next_, *end_;
};

using Task = std::function<void(Index item, Index part, Workspace&)>;

// Run `task` for every part of every item, on this thread and on XLA's pool. With a `stride` it
// gets only the first of each so many items.
void for_each(const Call& call, Index parts, const Task& task, Index stride = 1);

}  // namespace jaxmesh
