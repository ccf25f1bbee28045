// The threads of a team take turns on one core, and each runs until its next barrier. That is as
// far from lock-step as a GPU may go, and the same in every run. Every other team takes them in
// reverse. Its memory starts as NaNs, and all its threads must stop at the same barriers.
//
// ThreadSanitizer is told that only a barrier orders two fibres. It must not instrument this file.

#include "gpu/threads.h"

#include <ucontext.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>
#include <mutex>
#include <string>

#include "ffi/poison.h"

#ifdef JAXMESH_RACES
#include <sanitizer/tsan_interface.h>
#define FOR_RACES(call) call
#else
#define FOR_RACES(call)
#endif

namespace jaxmesh {
namespace {

constexpr std::size_t kStack = 1 << 16;

struct Fibre {
  ucontext_t context;
  const void* stack = nullptr;
  std::size_t stack_bytes = 0;
  void* shadow = nullptr;  // ThreadSanitizer's
  Site site;
  bool is_done = false;
  Index barriers = 0, sums = 0;
  std::array<double, 16> offered[2];  // to the last two sums over its warp
};

std::mutex one_launch;
Fibre fibres[kMostThreads], host;
Fibre* current = &host;
std::function<void(int rank)> job;
[[maybe_unused]] char epochs[2];  // a fibre may reach a barrier while others still leave the last

std::vector<Site> sites;
int skipped = -1;

bool operator==(Site a, Site b) { return a.line == b.line && !std::strcmp(a.file, b.file); }

void arrive() {
#ifdef __SANITIZE_ADDRESS__
  const bool from_host = current != &host;
  __sanitizer_finish_switch_fiber(nullptr, from_host ? &host.stack : nullptr,
                                  from_host ? &host.stack_bytes : nullptr);
#endif
}

void switch_to(Fibre& next) {
  Fibre& last = *std::exchange(current, &next);
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_start_switch_fiber(nullptr, next.stack, next.stack_bytes);
#endif
  FOR_RACES(__tsan_switch_to_fiber(next.shadow, __tsan_switch_to_fiber_no_sync));
  swapcontext(&last.context, &next.context);
  arrive();
}

void start_fibre() {
  arrive();
  FOR_RACES(__tsan_acquire(&host));
  job(int(current - fibres));
  FOR_RACES(__tsan_release(&fibres));
  current->is_done = true;
  switch_to(host);
}

void run_team(int size, bool reversed) {
  static const auto stacks = std::make_unique<char[]>(kMostThreads * kStack);
  FOR_RACES(host.shadow = __tsan_get_current_fiber());
  for (int rank = 0; rank < size; ++rank) {
    Fibre& fibre = fibres[rank];
    fibre.stack = &stacks[rank * kStack], fibre.stack_bytes = kStack;
    fibre.site = host.site, fibre.is_done = false, fibre.barriers = fibre.sums = 0;
    FOR_RACES(if (!fibre.shadow) fibre.shadow = __tsan_create_fiber(0));
    getcontext(&fibre.context);
    fibre.context.uc_stack = {&stacks[rank * kStack], 0, kStack};
    makecontext(&fibre.context, start_fibre, 0);
  }
  FOR_RACES(__tsan_release(&host));
  const auto agrees = [](const Fibre& fibre) {
    return fibre.is_done == fibres[0].is_done && fibre.site == fibres[0].site;
  };
  do {
    for (int i = 0; i < size; ++i) switch_to(fibres[reversed ? size - 1 - i : i]);
    require(std::all_of(fibres, fibres + size, agrees),
            "a team's threads wait at different barriers");
  } while (!fibres[0].is_done);
  FOR_RACES(__tsan_acquire(&fibres));
}

// A team's row of the workspace, with its gaps poisoned for as long as this lives.
struct Row {
  Row(const Grid& grid, Index team)
      : slow(grid.workspace[team]),
        fast(slow + grid.rooms.slow_memory.bytes),
        bytes(grid.workspace.stride) {
    std::memset(slow, 0xff, bytes);
    for (const Index end : grid.rooms.slow_memory.ends)
      ASAN_POISON_MEMORY_REGION(slow + end, Rooms::kGap);
    for (const Index end : grid.rooms.fast_memory.ends)
      ASAN_POISON_MEMORY_REGION(fast + end, Rooms::kGap);
  }

  ~Row() { ASAN_UNPOISON_MEMORY_REGION(slow, bytes); }

  std::byte *slow, *fast;
  Index bytes;
};

}  // namespace

void barrier(Site site) {
  const auto known =
      std::find_if(sites.begin(), sites.end(), [&](Site other) { return other == site; });
  const Index number = known - sites.begin();
  if (known == sites.end()) sites.push_back(site);
  if (number == skipped) return;
  current->site = site;
  [[maybe_unused]] const int epoch = current->barriers++ % 2;
  FOR_RACES(__tsan_release(&epochs[epoch]));
  switch_to(host);
  FOR_RACES(__tsan_acquire(&epochs[epoch]));
}

void sum_over_warp(double* values, int count) {
  const int turn = current->sums++ % 2;
  for (int i = 0; i < count; ++i) current->offered[turn].at(i) = values[i];
  current->site = {};
  switch_to(host);
  const Fibre* const warp = fibres + (current - fibres) / kWarp * kWarp;
  for (int i = 0; i < count; ++i) {
    values[i] = 0;
    for (int lane = 0; lane < kWarp; ++lane) values[i] += warp[lane].offered[turn][i];
  }
}

void run_teams(const Grid& grid, const std::function<void(const Seat&, Index)>& run) {
  const std::lock_guard lock(one_launch);
  const int size = int(grid.threads);
  for (Index team = 0; team < grid.teams; ++team) {
    const Row row(grid, team);
    std::vector<std::byte> mailboxes(2 * kMailbox, std::byte{0xff});
    job = [&](int rank) { run({rank, size, row.fast, row.slow, mailboxes.data()}, team); };
    run_team(size, team % 2);
  }
}

// The barriers are numbered as they are first met. This gives the file and line of one, or null.
JAXMESH_EXPORT const char* jaxmesh_barrier(int number) {
  static std::string name;
  if (number >= int(sites.size())) return nullptr;
  name = sites[number].file + (":" + std::to_string(sites[number].line));
  return name.c_str();
}

// Take that one out, so that a test can show that it would be missed. With -1 none is.
JAXMESH_EXPORT void jaxmesh_skip_barrier(int number) { skipped = number; }

}  // namespace jaxmesh
