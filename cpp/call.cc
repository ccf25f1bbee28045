// The only file that sees XLA.

#include "call.h"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "xla/ffi/api/ffi.h"

#ifdef JAXMESH_SANITIZE
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, size) ((void)(address), (void)(size))
#define ASAN_UNPOISON_MEMORY_REGION(address, size) ((void)(address), (void)(size))
#endif

namespace jaxmesh {

namespace ffi = xla::ffi;

struct Call::Frame {
  ffi::ThreadPool pool;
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

namespace {

template <class Lengths>
std::string describe(const Lengths& shape) {
  std::string text;
  for (const Index length : shape) text += (text.empty() ? "" : ", ") + std::to_string(length);
  return "(" + text + ")";
}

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

// XLA calls a handler on the thread that `handle` is running on, and this is how it learns which.
thread_local std::pair<void (*)(const Call&), void (*)(const Call&)> kernels;

ffi::Error dispatch(ffi::ThreadPool pool, ffi::RemainingArgs inputs, ffi::RemainingRets results,
                    ffi::Dictionary options) {
  try {
    Call::Frame frame{pool, inputs, results, options};
    const ffi::DataType type = frame.input(0).element_type();
    (type == ffi::F32 || type == ffi::C64 ? kernels.first : kernels.second)(Call(frame));
    return ffi::Error::Success();
  } catch (const std::exception& error) {
    return ffi::Error::InvalidArgument(std::string("jaxmesh kernel: ") + error.what());
  }
}

}  // namespace

void* handle(void* xla_frame, void (*in_float32)(const Call&), void (*in_float64)(const Call&)) {
  static const auto* const handler = ffi::Ffi::Bind()
                                         .Ctx<ffi::ThreadPool>()
                                         .RemainingArgs()
                                         .RemainingRets()
                                         .Attrs()
                                         .To(dispatch)
                                         .release();
  kernels = {in_float32, in_float64};
  return handler->Call(static_cast<XLA_FFI_CallFrame*>(xla_frame));
}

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

void Call::for_each(Index parts, const Task& task, Index stride) const {
  const ffi::AnyBuffer room = frame_.result(static_cast<int>(frame_.results.size()) - 1);
  const Index rows = Frame::length(room, 0), count = ceil_div(items(), stride) * parts;
  require(rows > 0 && parts > 0, "there must be at least one thread and one part");
  const Index bytes = room.size_bytes() / rows;
  // A small task takes less time than its turn in the queue, so the queue holds runs of them.
  const Index runs = std::min(count, 16 * rows);

  // A thread of the pool may start after this call has returned. It then finds no task left.
  const auto queue = std::make_shared<Queue>(runs, [&](Index run, Index thread) {
    std::byte* const begin = static_cast<std::byte*>(room.untyped_data()) + thread * bytes;
    for (Index index = count * run / runs, end = count * (run + 1) / runs; index < end; ++index) {
      Workspace workspace(begin, begin + bytes);
      const Index whole = parts == 1 ? index : index / parts;
      task(whole * stride, index - whole * parts, workspace);
    }
  });
  for (Index thread = 1; thread < std::min({rows, count, frame_.pool.num_threads()}); ++thread) {
    frame_.pool.Schedule([queue, thread] { queue->work(thread); });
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
