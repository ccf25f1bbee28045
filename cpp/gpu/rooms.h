// The teams of a launch, and the memory that each has to itself. All of it is planned on the host.

#pragma once

#include <vector>

#include "ffi/call.h"

namespace jaxmesh {

constexpr int kWarp = 32, kMostThreads = 256;
constexpr int kMailbox = 1024;  // bytes, through which the threads of a team pass their messages

// An array in shared memory, as long as all such arrays fit there, and else in the workspace.
template <class X>
struct Fast {
  Index offset;
};

// An array in the workspace.
template <class X>
struct Slow {
  Index offset;
};

class Rooms {
 public:
  // Each array is followed by a gap, in which AddressSanitizer can see an overrun.
  static constexpr Index kGap = 16;

  struct Memory {
    Index bytes = 0;
    std::vector<Index> ends;  // of its arrays

    Index take(Index count) {
      const Index offset = bytes;
      ends.push_back(offset + count);
      bytes = (ceil_div(ends.back(), kGap) + 1) * kGap;
      return offset;
    }
  };

  template <class X>
  Fast<X> fast(Index count) {
    return {fast_memory.take(count * Index{sizeof(X)})};
  }

  template <class X>
  Slow<X> slow(Index count) {
    return {slow_memory.take(count * Index{sizeof(X)})};
  }

  Memory fast_memory, slow_memory;
};

// One team for each part of each item. Its row of the workspace has its slow arrays, and behind
// them a place for the fast ones.
struct Grid {
  Grid(const Call& call, const Rooms& planned)
      : rooms(planned),
        parts(call.option("parts")),
        teams(call.items() * parts),
        threads(call.option("threads")),
        workspace(call.workspace().first),
        stream(call.platform()) {
    require(threads > 0 && threads % kWarp == 0 && threads <= kMostThreads,
            "a team must be from 1 to 8 whole warps");
    require(parts > 0 && call.workspace().second == teams && workspace.stride % Rooms::kGap == 0,
            "each team must have an aligned row of the workspace");
    require(rooms.slow_memory.bytes + rooms.fast_memory.bytes <= workspace.stride,
            "the workspace is too small");
  }

  const Rooms& rooms;
  const Index parts, teams, threads;
  const Batch<std::byte> workspace;
  void* const stream;
};

// What a thread is told as it starts.
struct Seat {
  int rank, size;
  std::byte *fast, *slow, *mailboxes;
};

}  // namespace jaxmesh
