// A team is the threads that work on one draw: a CUDA block, or on a CPU a set of fibres.
//
// Only three things are written for each of the two, in `cuda.h` and `threads.h`: a barrier, a sum
// over a warp, and a launch. So the tests run all the rest of this folder as a GPU would.

#pragma once

#include "gpu/rooms.h"

#ifdef __CUDACC__
#include "gpu/cuda.h"
#else
#include "gpu/threads.h"
#endif

namespace jaxmesh {

// Every thread of a team must make the same calls of `wait`, `sum` and `broadcast`.
class Team {
 public:
  const int rank, size;

  DEVICE explicit Team(const Seat& seat) : rank(seat.rank), size(seat.size), seat_(seat) {}

  template <class X>
  DEVICE X* operator[](Fast<X> room) const {
    return reinterpret_cast<X*>(seat_.fast + room.offset);
  }

  template <class X>
  DEVICE X* operator[](Slow<X> room) const {
    return reinterpret_cast<X*>(seat_.slow + room.offset);
  }

  // Afterwards each thread sees all that the others wrote before.
  DEVICE void wait(Site site = {}) const { barrier(site); }

  // Replace each value by its sum over the team, which rounds alike in every run. This waits.
  template <class T, int Count>
  DEVICE void sum(T (&values)[Count], Site site = {}) {
    T* const sums = next_mailbox<T, Count * kMostThreads / kWarp>();
    sum_over_warp(values);
    if (rank % kWarp == 0) {
      UNROLL(16)
      for (int i = 0; i < Count; ++i) sums[rank / kWarp * Count + i] = values[i];
    }
    barrier(site);
    UNROLL(16)
    for (int i = 0; i < Count; ++i) values[i] = sums[i];
    UNROLL(1)
    for (int warp = 1; warp < size / kWarp; ++warp) {
      UNROLL(16)
      for (int i = 0; i < Count; ++i) values[i] += sums[warp * Count + i];
    }
  }

  // What `make()` returns in the one thread that `speaks`. This waits.
  template <class X, class Make>
  DEVICE X broadcast(bool speaks, Make make, Site site = {}) {
    X* const message = next_mailbox<X, 1>();
    if (speaks) *message = make();
    barrier(site);
    return *message;
  }

  // Share the numbers below `count` between the threads. This does not wait.
  template <class Visit>
  DEVICE void each(int count, Visit visit) const {
    for (int i = rank; i < count; i += size) visit(i);
  }

  // The same for the entries of a matrix. Neighbouring threads get neighbouring columns.
  template <class Visit>
  DEVICE void each(int rows, int columns, Visit visit) const {
    UNROLL(4)
    for (int i = rank; i < rows * columns; i += size) visit(i / columns, i % columns);
  }

 private:
  // Two are used in turn. A thread can then write a message while others still read the last.
  template <class X, int Count>
  DEVICE X* next_mailbox() {
    static_assert(Count * sizeof(X) <= kMailbox);
    turn_ ^= 1;
    return reinterpret_cast<X*>(seat_.mailboxes + turn_ * kMailbox);
  }

  Seat seat_;
  int turn_ = 0;
};

// Export `Kernel`, for each real type `T`, as the handler `jaxmesh_name`. It is made on the host,
// from the call and its `Rooms`. Each team then gets a copy, and calls it as `kernel(team, item,
// part)`.
#define JAXMESH_TEAM_KERNEL(name, Kernel)                                  \
  template <class T>                                                       \
  void name##_in_teams(const Call& call) {                                 \
    Rooms rooms;                                                           \
    const Kernel kernel(call, rooms);                                      \
    launch<Team>(kernel, Grid(call, rooms));                               \
  }                                                                        \
  JAXMESH_EXPORT void* jaxmesh_##name(void* frame) {                       \
    return handle(frame, name##_in_teams<float>, name##_in_teams<double>); \
  }

}  // namespace jaxmesh
