// The keys and the Gaussian numbers of JAX's default generator: `jaxmesh/_support/random.py`.

#include "cpu/inverse_erf.h"
#include "formulas/threefry.h"

namespace jaxmesh {
namespace {

using Words = Vector<Word>;

template <class>
void fold_in(const Call& call) {
  const Index count = call.length(1, 0);
  const auto keys = call.input<Word>(0, {2}), numbers = call.input<Word>(1, {count});
  const auto derived = call.result<Word>(0, {count, 2});
  const Index parts = call.option("parts");
  for_each(call, parts, [&](Index item, Index part, Workspace&) {
    for (Index i = count * part / parts; i < count * (part + 1) / parts; ++i)
      fold(keys[item], numbers[item][i], derived[item] + 2 * i);
  });
}

constexpr int kVectors = 4, kRun = kVectors * kCount;

// `kRun` numbers of `jax.random.uniform`, strictly between -1 and 1, from number `start` on.
template <class T>
[[gnu::always_inline]] inline void uniform(const Word* key, Index start, Real (&out)[kVectors]) {
  constexpr LaneNumbers<Word> lanes;
  const Words counters = counting<Word>(lanes) + Word(start);
  Words high[2], low[] = {counters, counters + kLanes<Word>};
  threefry(key, high, low);
  // The leading bits become those of a number from 2 to 4.
  constexpr double kShift = 3, kHalfStep = kEpsilon<T> / 2;
#pragma GCC unroll 2
  for (int i = 0; i < 2; ++i) {
    if constexpr (sizeof(T) == 4) high[i] = (high[i] ^ low[i]) & ~Word{511}, low[i] = Words{};
    zip(low[i], high[i], lanes);
    const auto spread = [](Words both) {
      const auto bits = reinterpret_cast<Vector<std::uint64_t>>(both) >> 12 | 1ULL << 62;
      return reinterpret_cast<Real>(bits) - kShift + kHalfStep;
    };
    out[2 * i] = spread(low[i]), out[2 * i + 1] = spread(high[i]);
  }
}

constexpr Index kPage = 256;

// erfinv(uniform) for up to `kPage` numbers. A square root is slow, and leaves the rest of the CPU
// idle. So each is begun a run before it is needed, and other work goes on meanwhile.
template <class T>
void draw(const Word* key, Index start, Index count, bool accurate, double* out) {
  static const ErfSeries series;
  const Index runs = ceil_div(count, kRun);
  Real x[kPage / kRun][kVectors], y[kPage / kRun][kVectors];
  const auto take_roots = [&](Index run, bool first) {
#pragma GCC unroll 4
    for (int i = 0; i < kVectors; ++i) y[run][i] = root(first ? 1 - square(x[run][i]) : y[run][i]);
  };
  for (Index run = 0; run <= runs; ++run) {
    if (run > 0) take_roots(run - 1, true);
    if (run < runs) uniform<T>(key, start + run * kRun, x[run]);
  }
  take_roots(0, false);
  for (Index run = 0; run < runs; ++run, out += kRun) {
    if (run + 1 < runs) take_roots(run + 1, false);
    Real largest{};
    series.apply(y[run]);
#pragma GCC unroll 4
    for (int i = 0; i < kVectors; ++i) {
      store_vector<double>(x[run][i] * y[run][i], out + i * kCount);
      largest = greater(largest, x[run][i] * x[run][i]);
    }
    for (int i = 0; __builtin_expect(any(largest > 1 - ErfSeries::kLeast), 0) && i < kRun; ++i) {
      const double one = x[run][i / kCount][i % kCount];
      if (one * one > 1 - ErfSeries::kLeast) out[i] = inverse_erf_in_tail(T(one), accurate);
    }
  }
}

// With two keys the numbers are complex, and each key gives one part.
template <class T>
void gaussian(const Call& call) {
  const Index size = call.option("size"), parts = call.option("parts");
  const bool accurate = call.option("accurate"), is_real = call.length(1, 0) == 1;
  const auto scales = call.input<T>(0, {});
  const auto keys = call.input<Word>(1, {is_real ? 1 : 2, 2});
  const auto real = is_real ? call.result<T>(0, {size}) : Batch<T>{};
  const auto complex = is_real ? Batch<Complex<T>>{} : call.result<Complex<T>>(0, {size});
  for_each(call, parts, [&](Index item, Index part, Workspace&) {
    const T scale = *scales[item];
    for (Index start = part * kPage; start < size; start += parts * kPage) {
      const Index count = std::min(kPage, size - start);
      double re[kPage], im[kPage];
      draw<T>(keys[item], start, count, accurate, re);
      if (is_real) {
        std::transform(re, re + count, real[item] + start, [=](double x) { return scale * T(x); });
        continue;
      }
      draw<T>(keys[item] + 2, start, count, accurate, im);
      std::transform(re, re + count, im, complex[item] + start,
                     [=](double a, double b) { return Complex<T>{T(a), T(b)} * scale; });
    }
  });
}

}  // namespace

JAXMESH_KERNEL(fold_in)
JAXMESH_KERNEL(gaussian)

}  // namespace jaxmesh
