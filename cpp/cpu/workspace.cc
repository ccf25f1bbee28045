#include "cpu/workspace.h"

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>

#include "ffi/poison.h"
#include "ffi/xla.h"

namespace jaxmesh {
namespace {

// Tasks that any thread may take. The caller takes them too, and then waits only for those that
// are already running, so it cannot deadlock even when it is itself the pool's last free thread.
class Queue {
 public:
  Queue(Index count, std::function<void(Index task, Index thread)> run)
      : count_(count), run_(std::move(run)) {}

  void work(Index thread) {
    for (Index task; (task = next_++) < count_;) {
      std::exception_ptr failure;
      try {
        run_(task, thread);
      } catch (...) {
        failure = std::current_exception();
      }
      const std::lock_guard lock(mutex_);
      if (failure) failure_ = failure;
      if (++finished_ == count_) all_finished_.notify_one();
    }
  }

  void wait() {
    std::unique_lock lock(mutex_);
    all_finished_.wait(lock, [this] { return finished_ == count_; });
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  const Index count_;
  const std::function<void(Index, Index)> run_;
  std::atomic<Index> next_ = 0;
  Index finished_ = 0;
  std::exception_ptr failure_;
  std::mutex mutex_;
  std::condition_variable all_finished_;
};

}  // namespace

void for_each(const Call& call, Index parts, const Task& task, Index stride) {
  auto& pool = *static_cast<ffi::ThreadPool*>(call.platform());
  const Batch<std::byte> room = call.workspace().first;
  const Index rows = call.workspace().second, count = ceil_div(call.items(), stride) * parts;
  require(rows > 0 && parts > 0, "there must be at least one thread and one part");
  // A small task takes less time than its turn in the queue, so the queue holds runs of them.
  const Index runs = std::min(count, 16 * rows);

  // A thread of the pool may start after this call has returned. It then finds no task left.
  const auto queue = std::make_shared<Queue>(runs, [&](Index run, Index thread) {
    for (Index index = count * run / runs, end = count * (run + 1) / runs; index < end; ++index) {
      Workspace workspace(room[thread], room[thread + 1]);
      const Index whole = parts == 1 ? index : index / parts;
      task(whole * stride, index - whole * parts, workspace);
    }
  });
  for (Index thread = 1; thread < std::min({rows, count, pool.num_threads()}); ++thread) {
    pool.Schedule([queue, thread] { queue->work(thread); });
  }
  queue->work(0);
  queue->wait();
}

// Each piece starts on a cache line, and is followed by a gap in which AddressSanitizer can see
// an overrun.
void* Workspace::take_bytes(Index bytes) {
  constexpr Index kLine = 64;
  const Index skipped = -reinterpret_cast<std::uintptr_t>(next_) % kLine;
  require(skipped + bytes + kLine <= end_ - next_, "the workspace is too small");
  std::byte* const piece = next_ + skipped;
  ASAN_POISON_MEMORY_REGION(piece + bytes, kLine);
  next_ = piece + bytes + kLine;
  return piece;
}

Workspace::~Workspace() { ASAN_UNPOISON_MEMORY_REGION(begin_, next_ - begin_); }

}  // namespace jaxmesh
