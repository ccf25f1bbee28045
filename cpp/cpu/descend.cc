// A whole descent to the nearest minimum of a block's error: `jaxmesh/_optics/descend.py`.
// Each lane of a vector is one column of the block.

#include "cpu/parts.h"
#include "cpu/phasor.h"
#include "cpu/quasi_newton.h"

namespace jaxmesh {
namespace {

struct TapeStep {
  std::int32_t to, source;
};

// The arrays of one problem. The last of the `count` variables is the gain, and no shifter.
template <class T>
struct Landscape {
  Index n, columns, count, size, tape_size, tape_length;
  const Part* parts;
  const TapeStep* tape;
  const T* weights;
  const Block<T>* splitters;
  const Complex<T>*fields, *exits, *wanted;
  const T* variables;
  T stiffness, push, turn;
  bool uses_tape, powers_only;
};

template <class T>
class Objective {
 public:
  static constexpr Index kWidest = 4;

  Objective(Workspace& workspace, const Landscape<T>& problem)
      : p_(problem),
        vectors_(ceil_div(p_.columns, kLanes<T>)),
        fields_(in_lanes(workspace, p_.fields)),
        wanted_(in_lanes(workspace, p_.wanted)),
        rows_(workspace.take<Lanes<T>>(p_.n * kWidest)),
        kept_(workspace.take<Lanes<T>>(p_.count * kWidest)),
        v_(workspace.take<T>(p_.tape_length)),
        sums_(workspace, ceil_div(p_.count, kLanes<T>) * square(kLanes<T>)) {
    const T* row = p_.variables;
    for (Numbers<T>* each : {&start_, &free_, &offset_, &loss_, &centre_, &reach_}) {
      *each = {workspace, p_.count};
      std::copy_n(row, p_.count, each->flat());
      row += p_.count;
    }
    for (Numbers<T>* each : {&x_, &re_, &im_, &pull_}) *each = {workspace, p_.count};
    lossy_ = std::any_of(loss_.flat(), loss_.flat() + p_.count, [](T x) { return x != 0; });
  }

  const T* variables(Numbers<T> coordinates) {
    const T* change = coordinates.flat();
    if (p_.uses_tape) {
      std::fill(std::copy_n(change, p_.count, v_), v_ + p_.tape_length, 0);
      for (Index i = 0; i < p_.tape_size; ++i) {
        v_[p_.tape[i].to] += p_.weights[i] * v_[p_.tape[i].source];
      }
      change = v_ + p_.count;
    }
    std::copy_n(change, p_.count, x_.flat());
    x_.fill([&](Index i) { return start_[i] + free_[i] * x_[i]; });
    return x_.flat();
  }

  Value<T> operator()(Numbers<T> coordinates, Numbers<T> slope) {
    const T exponent = variables(coordinates)[p_.count - 1];
    const T outside = set_shifters();
    gain_ = std::exp(exponent), squares_ = along_ = Vector<T>{};
    std::fill_n(sums_.data, sums_.size, Vector<T>{});
    for (Index first = 0; first < vectors_; first += kWidest) {
      const Index width = vectors_ - first;
      if (width == 1) there_and_back<1>(first);
      if (width == 2) there_and_back<2>(first);
      if (width == 3) there_and_back<3>(first);
      if (width >= 4) there_and_back<4>(first);
    }
    sums_[p_.count - 1] = along_;
    slope.fill([&](Index i) {
      Vector<T> some[kLanes<T>];
      std::copy_n(sums_.data + i * kLanes<T>, kLanes<T>, some);
      sum_lanes(some);
      return free_[i] * 2 * (some[0] + pull_[i]);
    });
    slope.flat()[p_.count - 1] +=
        2 * p_.push * free_.flat()[p_.count - 1] / (1 + 1 / square(gain_));
    if (p_.uses_tape) rewind(slope.flat());
    const T misfit = total(squares_) + outside;
    return {misfit + p_.push * std::log1p(square(gain_)), misfit};
  }

 private:
  const Lanes<T>* in_lanes(Workspace& workspace, const Complex<T>* matrix) const {
    Lanes<T>* const out = workspace.take<Lanes<T>>(p_.n * vectors_);
    for (Index m = 0; m < p_.n; ++m)
      load_lanes(matrix + m * p_.columns, p_.columns, out + m * vectors_);
    return out;
  }

  // Work out each shifter's factor. Returns the penalty for those that are beyond their reach.
  T set_shifters() {
    constexpr T kRounder = sizeof(T) == 8 ? 0x1.8p52 : 0x1.8p23, kPerTurn = T(0.15915494309189535);
    Vector<T> penalty{};
    for (Index i = 0; i < x_.size; ++i) {
      const Lanes<T> factor = cosine_and_sine(x_[i] + offset_[i]);
      re_[i] = factor.re, im_[i] = factor.im;
      Vector<T> away = x_[i] - centre_[i];
      away -= p_.turn * (away * kPerTurn + kRounder - kRounder);
      away -= away > reach_[i] ? reach_[i] : away < -reach_[i] ? -reach_[i] : away;
      pull_[i] = p_.stiffness * away;
      penalty += pull_[i] * away;
    }
    for (Index i = 0; lossy_ && i < p_.count; ++i) {
      const T amplitude = std::exp(-loss_.flat()[i] * x_.flat()[i]);
      re_.flat()[i] *= amplitude, im_.flat()[i] *= amplitude;
    }
    return total(penalty);
  }

  // A cotangent c behind a shifter, where the light is x, gives it the slope Re((i - loss) c x).
  template <int Width>
  [[gnu::flatten]] void there_and_back(Index first) {
    const T *re = re_.flat(), *im = im_.flat(), *loss = loss_.flat();
    Lanes<T>*const rows = rows_, *const kept = kept_;
    for (Index m = 0; m < p_.n; ++m)
      std::copy_n(fields_ + m * vectors_ + first, Width, rows + m * Width);
    for (Index i = 0; i < p_.size; ++i) {
      const Part part = p_.parts[i];
      Lanes<T>* const upper = rows + part.upper * Width;
      if (part.is_shifter()) {
        Complex<T> factor{re[part.index], im[part.index]};
        for (int j = 0; j < Width; ++j) kept[part.index * Width + j] = upper[j] = upper[j] * factor;
      } else {
        Block<T> block = p_.splitters[part.index];
        for (int j = 0; j < Width; ++j) block.mix(upper[j], rows[part.lower * Width + j]);
      }
    }
    for (Index m = 0; m < p_.n; ++m) {
      Complex<T> exit = p_.exits[m] * gain_;
      for (int j = 0; j < Width; ++j) {
        Lanes<T> out = rows[m * Width + j] * exit, aim = wanted_[m * vectors_ + first + j];
        if (p_.powers_only) aim = unit(out) * root(abs2(aim));
        Lanes<T> miss = out - aim;
        squares_ += abs2(miss), along_ += (conj(miss) * out).re;
        rows[m * Width + j] = conj(miss) * exit;
      }
    }
    for (Index i = p_.size - 1; i >= 0; --i) {
      const Part part = p_.parts[i];
      Lanes<T>* const upper = rows + part.upper * Width;
      if (part.is_shifter()) {
        Complex<T> factor{re[part.index], im[part.index]};
        Lanes<T> product{};
        for (int j = 0; j < Width; ++j) {
          product = multiply_add(upper[j], kept[part.index * Width + j], product);
          upper[j] = upper[j] * factor;
        }
        sums_[part.index] -= product.im + loss[part.index] * product.re;
      } else {
        Block<T> block = p_.splitters[part.index].transposed();
        for (int j = 0; j < Width; ++j) block.mix(upper[j], rows[part.lower * Width + j]);
      }
    }
  }

  // From the slope along the variables to that along the coordinates.
  void rewind(T* slope) {
    std::fill_n(v_, p_.tape_length, 0);
    std::copy_n(slope, p_.count, v_ + p_.count);
    for (Index i = p_.tape_size - 1; i >= 0; --i) {
      v_[p_.tape[i].source] += p_.weights[i] * v_[p_.tape[i].to];
    }
    std::copy_n(v_, p_.count, slope);
  }

  const Landscape<T> p_;
  const Index vectors_;
  const Lanes<T>*fields_, *wanted_;
  Lanes<T>*rows_, *kept_;
  T* v_;
  Numbers<T> sums_, start_, free_, offset_, loss_, centre_, reach_, x_, re_, im_, pull_;
  Vector<T> squares_, along_;
  T gain_;
  bool lossy_;
};

template <class T>
void descend(const Call& call) {
  const Index cells = call.length(0, 0), n = call.length(1, 0), columns = call.length(1, 1);
  const Index count = call.length(4, 1), marks = call.length(6, 0) - 1;
  const Index tape_size = call.length(8, 0), tape_length = call.option("tape_length");
  const auto splitters = call.input<Block<T>>(0, {cells, 2, 2});
  const auto fields = call.input<Complex<T>>(1, {n, columns});
  const auto exits = call.input<Complex<T>>(2, {n});
  const auto wanted = call.input<Complex<T>>(3, {n, columns});
  const auto variables = call.input<T>(4, {7, count});
  const auto options = call.input<T>(5, {7});
  const auto steps = call.input<std::int32_t>(6, {1 + marks});
  const Part* const parts = read_parts(call, 7, cells, count - 1, n);
  const std::int32_t* const tape = call.input<std::int32_t>(8, {tape_size, 2})[0];
  const T* const weights = call.input<T>(9, {tape_size})[0];
  const auto found = call.result<T>(0, {count});
  const auto misfits = call.result<T>(1, {marks});
  const auto taken = call.result<std::int32_t>(2, {});
  const auto is_inside = [=](Index place) { return 0 <= place && place < tape_length; };
  require(2 * count <= tape_length && std::all_of(tape, tape + 2 * tape_size, is_inside),
          "the tape does not fit the variables");

  for_each(call, 1, [&](Index item, Index, Workspace& workspace) {
    const T* const option = options[item];
    Objective<T> objective(
        workspace, {n, columns, count, cells + count - 1, tape_size, tape_length, parts,
                    reinterpret_cast<const TapeStep*>(tape), weights, splitters[item], fields[item],
                    exits[item], wanted[item], variables[item], option[0], option[1], option[2],
                    option[3] != 0, option[4] != 0});
    QuasiNewton<T> search(workspace, count, variables[item] + 6 * count);
    Index mark = 0;
    T last = 0;
    const auto record = [&](Index step, T misfit) {
      while (mark < marks && steps[item][1 + mark] <= step) misfits[item][mark++] = misfit;
      last = misfit;
    };
    *taken[item] = static_cast<std::int32_t>(
        search.run(std::ref(objective), record, steps[item][0], option[5], option[6]));
    std::fill(misfits[item] + mark, misfits[item] + marks, last);
    std::copy_n(objective.variables(search.point), count, found[item]);
  });
}

}  // namespace

JAXMESH_KERNEL(descend)

}  // namespace jaxmesh
