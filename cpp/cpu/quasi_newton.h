// L-BFGS with one evaluation a step: `jaxmesh/_support/quasi_newton.py`.

#pragma once

#include "cpu/workspace.h"

namespace jaxmesh {

// A vector of numbers, with zeros to fill its last register.
template <class T>
struct Numbers {
  Numbers() = default;
  Numbers(Workspace& workspace, Index count)
      : size(ceil_div(count, kLanes<T>)), data(workspace.take<Vector<T>>(size)) {
    std::fill_n(data, size, Vector<T>{});
  }

  Vector<T>& operator[](Index i) const { return data[i]; }
  T* flat() const { return reinterpret_cast<T*>(data); }

  // Set each register to `value(i)`.
  template <class Value>
  void fill(Value value) const {
    for (Index i = 0; i < size; ++i) data[i] = value(i);
  }

  Index size;
  Vector<T>* data;
};

template <class V>
Element<V> total(V v) {
  V parts[] = {v};
  sum_lanes(parts);
  return parts[0][0];
}

// The sum of every lane of `term(i)`, for `i` below `size`.
template <class Term>
auto sum_over(Index size, Term term) {
  decltype(term(0)) even{}, odd{};
  for (Index i = 0; i + 1 < size; i += 2) even += term(i), odd += term(i + 1);
  return total(even + odd + (size % 2 ? term(size - 1) : decltype(odd){}));
}

template <class T>
struct Value {
  T objective, misfit;
};

template <class T>
class QuasiNewton {
 public:
  static constexpr int kMemory = 10, kWindow = 50;

  QuasiNewton(Workspace& workspace, Index count, const T* inverse_curvatures) {
    for (Numbers<T>* each : {&point, &trial_, &slope_, &next_slope_, &direction_, &diagonal_}) {
      *each = {workspace, count};
    }
    for (int k = 0; k < kMemory; ++k)
      moves_[k] = {workspace, count}, changes_[k] = {workspace, count};
    diagonal_.fill([](Index) { return Vector<T>{} + 1; });
    std::copy_n(inverse_curvatures, count, diagonal_.flat());
  }

  // From zero. `evaluate(point, slope)` gives a `Value`, and `record(step, misfit)` hears of each
  // step. Returns the steps taken.
  template <class Evaluate, class Record>
  Index run(Evaluate evaluate, Record record, Index steps, T floor, T tolerance) {
    Value<T> now = evaluate(point, slope_);
    T earlier = now.objective, length = 1, descent = aim();
    Index step = 0;
    record(step, now.misfit);
    while (step < steps && now.misfit > floor) {
      trial_.fill([&](Index i) { return point[i] + length * direction_[i]; });
      const Value<T> next = evaluate(trial_, next_slope_);
      const T gain = now.objective - next.objective;
      if (gain > T(1e-4) * length * descent) {
        remember(length);
        std::swap(point, trial_), std::swap(slope_, next_slope_);
        now = next, length = 1, descent = aim();
      } else {
        const T best = length * descent / (2 * (length * descent - gain));
        length *= best > T(0.1) ? std::min(best, T(0.5)) : T(0.1);
      }
      record(++step, now.misfit);
      if (step % kWindow == 0) {
        if (!(earlier - now.objective > tolerance * std::abs(now.objective - floor))) break;
        earlier = now.objective;
      }
    }
    return step;
  }

  Numbers<T> point;

 private:
  T dot(Numbers<T> a, Numbers<T> b) const {
    return sum_over(a.size, [=](Index i) { return a[i] * b[i]; });
  }

  void remember(T length) {
    const Numbers<T> d = diagonal_, s = direction_, y = slope_;  // both are spent
    s.fill([=](Index i) { return length * s[i]; });
    y.fill([=](Index i) { return next_slope_[i] - y[i]; });
    const T sy = dot(s, y);
    if (!(sy > 0)) return d.fill([=](Index i) { return 2 * d[i]; });
    const T ydy = sum_over(d.size, [=](Index i) { return y[i] * y[i] * d[i]; });
    const T sds = sum_over(d.size, [=](Index i) { return s[i] * s[i] / d[i]; });
    d.fill([=](Index i) {
      const Vector<T> share = s[i] * s[i] / (d[i] * sds);
      return sy * d[i] / (ydy * (1 - share) + y[i] * y[i] * d[i]);
    });
    newest_ = (newest_ + 1) % kMemory;
    std::swap(moves_[newest_], direction_), std::swap(changes_[newest_], slope_);
    weights_[newest_] = 1 / sy;
  }

  // Choose a direction, and return the rate at which it descends.
  T aim() {
    const Numbers<T> q = direction_;
    T shares[kMemory];
    q.fill([=](Index i) { return -slope_[i]; });
    for (int age = 0; age < kMemory; ++age) {
      const int k = (newest_ + kMemory - age) % kMemory;
      const T share = shares[k] = weights_[k] * dot(moves_[k], q);
      q.fill([=, y = changes_[k]](Index i) { return q[i] - share * y[i]; });
    }
    q.fill([=, d = diagonal_](Index i) { return d[i] * q[i]; });
    for (int age = kMemory - 1; age >= 0; --age) {
      const int k = (newest_ + kMemory - age) % kMemory;
      const T share = shares[k] - weights_[k] * dot(changes_[k], q);
      q.fill([=, s = moves_[k]](Index i) { return q[i] + share * s[i]; });
    }
    return -dot(slope_, q);
  }

  Numbers<T> trial_, slope_, next_slope_, direction_, diagonal_, moves_[kMemory], changes_[kMemory];
  T weights_[kMemory] = {};
  int newest_ = 0;
};

}  // namespace jaxmesh
