// The setting that brings each MZI nearest to a block: `_match` in `jaxmesh/_optics/decompose.py`,
// with one MZI in each lane.

#include <algorithm>

#include "call.h"
#include "mzi.h"

namespace jaxmesh {
namespace {

// Each MZI is a long chain of square roots. In two halves, the CPU can overlap those of several.
constexpr Index kOverlapped = 8;

template <class T>
void match(const Call& call) {
  using V = Vector<T>;
  const Index size = call.length(0, 0);
  const bool has_guides = call.length(5, 0);
  const Batch<const Complex<T>> wanted[] = {call.input<Complex<T>>(0, {size}),
                                            call.input<Complex<T>>(1, {size}),
                                            call.input<Complex<T>>(2, {size})};
  const auto firsts = call.input<Complex<T>>(3, {size}),
             seconds = call.input<Complex<T>>(4, {size});
  const auto guides = call.input<Complex<T>>(5, {4 * has_guides, size});
  const Batch<Complex<T>> factors[] = {call.result<Complex<T>>(0, {size}),
                                       call.result<Complex<T>>(1, {size}),
                                       call.result<Complex<T>>(2, {2, size})};
  const auto unreachable = call.result<std::int32_t>(3, {});

  call.for_each(1, [&](Index item, Index, Workspace&) __attribute__((flatten)) {
    Mask<V> count{};
    for (Index start = 0; start < size; start += kOverlapped * kLanes<T>) {
      const Index vectors = std::min(kOverlapped, ceil_div(size - start, kLanes<T>));
      Index k, lanes;
      const auto go_to = [&](Index i) {
        k = start + i * kLanes<T>, lanes = std::min<Index>(kLanes<T>, size - k);
      };
      const auto load = [&](const Complex<T>* row) {
        Lanes<T> z;
        load_lanes(row + k, lanes, &z);
        return z;
      };
      const auto store = [&](Lanes<T> z, Complex<T>* row) { store_lanes(&z, lanes, row + k); };

      Block<V> given[kOverlapped];
      for (Index i = 0; i < vectors; ++i) {
        go_to(i);
        Arms<V> arms = Arms<V>::between(load(firsts[item]), load(seconds[item]));
        Complex<V> most_cross{arms.lower.a.re * arms.upper.a.re > 0 ? V{} - 1 : V{} + 1, V{}};
        if (has_guides) {
          arms = arms.through([&](Index j) { return load(guides[item] + j * size); });
          most_cross = unit(-arms.lower.a * conj(arms.upper.a));
        }
        const V bar = abs2(load(wanted[0][item])) - abs2(arms.at(most_cross).a);
        const V cross = abs2(load(wanted[1][item])) - abs2(arms.at(-most_cross).b);
        Complex<V> inner = most_cross * turn(bar, cross);
        count += falls_short(bar, cross) & 1;
        given[i] = arms.at(inner);
        store(inner, factors[0][item]);
      }
      for (Index i = 0; i < vectors; ++i) {
        go_to(i);
        Complex<V> a = load(wanted[0][item]), b = load(wanted[1][item]);
        Complex<V> left = unit(a) * conj(unit(given[i].a)),
                   right = unit(b) * conj(unit(given[i].b));
        // The phase of a dark path is free, and is left as it comes.
        constexpr T kDark = square(2 * kEpsilon<T>);
        Complex<V> first = select(abs2(a) < kDark, right, left);
        Complex<V> second = select(abs2(b) < kDark, left, right);
        store(first * conj(second), factors[1][item]);
        store(second, factors[2][item]);
        store(load(wanted[2][item]) * conj(given[i].determinant() * first),
              factors[2][item] + size);
      }
    }
    *unreachable[item] = 0;
    for (Index i = 0; i < kLanes<T>; ++i) *unreachable[item] += std::int32_t(count[i]);
  });
}

}  // namespace

JAXMESH_KERNEL(match)

}  // namespace jaxmesh
