// Self-configuration with a pass through the whole mesh for every measurement:
// `jaxmesh/methods/_self_configuration/literal.py`. The four readings of an MZI share one pass.

#include "cpu/frame.h"
#include "cpu/parts.h"
#include "cpu/shifters.h"
#include "ffi/arrays.h"

namespace jaxmesh {
namespace {

// A chip behind the schedule's own layout.
template <class T>
struct Bench {
  using V = PerTrial<T>;
  using Rows = std::array<const Complex<T>*, kTrials>;

  Index n, count, parts_count;
  const Part* parts;
  const Block<T>* splitters;
  const Complex<T>* ports;    // the factors of the inputs and of the outputs, by the chip's modes
  const std::int32_t* modes;  // the standard's, for each of those
  bool transposed;
  Shifters<T> shifters;
  Turns* held;  // the layout's phases
  Complex<V>* light;

  // Give phase `i` of the layout a value for each trial.
  void set(Index i, Turns values) {
    Turns change = std::exchange(held[i], values);
    for (int t = 0; t < kTrials; ++t) change[t] = values[t] - change[t];
    shifters.move(count + 2 * n + i, change);
  }

  void set(Index i, Complex<T> value) {
    const std::uint64_t turns = turns_of(value);
    set(i, {turns, turns, turns, turns});
  }

  // `sink @ standard @ source`, for each trial.
  [[gnu::flatten]] Complex<V> measure(Rows sources, Rows sinks) {
    if (transposed) std::swap(sources, sinks);
    const Complex<V>* const factors = shifters.factors();
    const auto at_port = [&](const Rows& rows, Index side, Index m) {
      const Complex<V> wanted = collect<V>([&](int t) { return rows[t][modes[m]]; });
      return ports[side * n + m] * (wanted * factors[count + side * n + m]);
    };
    Complex<V>* const fields = light;
    for (Index m = 0; m < n; ++m) fields[m] = at_port(sources, 0, m);
    const Block<T>* const blocks = splitters;
    for (const Part *part = parts, *end = parts + parts_count; part < end; ++part) {
      if (part->is_shifter()) {
        fields[part->upper] = fields[part->upper] * factors[part->index];
      } else {
        blocks[part->index].mix(fields[part->upper], fields[part->lower]);
      }
    }
    Complex<V> sum{};
    for (Index m = 0; m < n; ++m) sum = multiply_add(at_port(sinks, 1, m), fields[m], sum);
    return sum;
  }
};

template <class T>
void literal(const Call& call) {
  using V = PerTrial<T>;
  const Schedule schedule = read_schedule(call, 13);
  const Index n = schedule.n, size = schedule.size, cells = call.length(3, 0);
  const Index splitter_count = call.length(4, 0), count = call.length(6, 1);
  const Index entries = call.length(7, 0), warmed = call.length(8, 1);
  const Rule<T> rule = read_rule<T>(call);
  const Index readings = 4 + rule.rereads, dac_bits = call.option("dac_bits");
  const bool ends = call.option("ends"), transposed = call.option("transposed");
  const auto targets = call.input<Complex<T>>(0, {n, n});
  const auto parked = call.input<Complex<T>>(1, {2 * size});
  const auto noises = call.input<Complex<T>>(2, {size * readings});
  const auto misses = call.input<T>(3, {cells});
  const auto splitters = call.input<Block<T>>(4, {splitter_count, 2, 2});
  const auto ports = call.input<Complex<T>>(5, {2, n});
  const auto traits = call.input<T>(6, {5, count});
  const auto tables = call.input<T>(7, {entries});
  const std::int32_t* const offsets = call.input<std::int32_t>(8, {2, warmed})[0];
  const std::int32_t* const modes = call.input<std::int32_t>(9, {n})[0];
  const Part* const parts = read_parts(call, 10, splitter_count, count, n);
  const Spread spread(call, 11);
  const auto phasors = call.result<Complex<T>>(0, {2, size});
  const auto screens = call.result<Complex<T>>(1, {2, n});
  const auto unreachable = call.result<std::int32_t>(2, {});

  const auto [least_to, most_to] = std::minmax_element(offsets, offsets + warmed);
  const auto [least, most] = std::minmax_element(offsets + warmed, offsets + 2 * warmed);
  require(warmed <= count && (!warmed || (*least_to + *least >= 0 && *most_to + *most < entries)) &&
              spread.nodes >= count + 2 * n + 2 * size &&
              std::all_of(modes, modes + n, [=](Index m) { return 0 <= m && m < n; }),
          "a table does not fit the mesh");

  for_each(call, 1, [&](Index item, Index, Workspace& workspace) {
    const Dac<T> dac{dac_bits, {{misses[item]}}, cells, ends};
    Bench<T> bench{
        n,
        count,
        splitter_count + count,
        parts,
        splitters[item],
        ports[item],
        modes,
        transposed,
        {workspace, spread, count, 2 * n, traits[item], {warmed, offsets, tables[item]}, dac},
        workspace.take<Turns>(2 * size),
        workspace.take<Complex<V>>(n)};
    std::fill_n(bench.held, 2 * size, Turns{});
    for (Index i = 0; i < 2 * size; ++i) bench.set(i, parked[item][i]);

    // `near` holds the rows to send in or to read on the MZI's own side, and `far` the rest.
    Frame<T> frame(workspace, schedule, Each<T, const Complex<T>>{{targets[item]}});
    Complex<T>*near = workspace.take<Complex<T>>((2 * n + 1) * n), *far = near + n * n;
    Complex<T>* const ours = far + n * n;
    std::fill_n(near, 2 * n * n, Complex<T>{});
    for (Index a = 0; a < n; ++a) near[a * n + a] = far[a * n + n - 1 - a] = {1, 0};

    *unreachable[item] = 0;
    for (Index d = 1; d < n; ++d) {
      frame.clear(d, [&](Index j, Pair<T> pair) {
        const Index k = schedule.mzi(d, j);
        Complex<T>*const upper = near + (d - 1 - j) * n, *const lower = upper + n;
        const Complex<T>* const noise = noises[item] + Schedule::step(d, j) * readings;
        const auto read = [&](Pair<T> probe) {
          for (Index b = 0; b < n; ++b) ours[b] = probe.upper * upper[b] + probe.lower * lower[b];
          typename Bench<T>::Rows sources, sinks;
          sources.fill(ours), sinks.fill(far + j * n);
          if (schedule.is_mirrored(d)) std::swap(sources, sinks);
          return bench.measure(sources, sinks);
        };
        constexpr std::uint64_t kHalf = 1ULL << 63;
        bench.set(k, {0, 0, kHalf, kHalf}), bench.set(size + k, {0, kHalf, 0, kHalf});
        const Pair<T> wanted = direction(pair);
        const Complex<V> four = read(rule.probe(wanted));
        const auto signal =
            Signal<T>::from_readings([&](int t) { return lane(four, t) + noise[t]; });
        Decision<T> made = rule.decide(signal, wanted);
        bench.set(k, made.inner), bench.set(size + k, made.outer);
        if (rule.rereads) {
          const Complex<V> again = read({conj(wanted.upper), conj(wanted.lower)});
          made.row = rule.revise(made, signal, lane(again, 0) + noise[4]);
        }
        phasors[item][k] = made.inner, phasors[item][size + k] = made.outer;
        *unreachable[item] += made.unreachable;
        const Undo<T> undo{made.row};
        for (Index b = 0; b < n; ++b) undo.mix(upper[b], lower[b]);
        return undo;
      });
      if (schedule.alternates) std::swap(near, far);
    }

    for (Index a = 0; a < n; ++a) {
      typename Bench<T>::Rows sources, sinks;
      sources.fill(near + a * n), sinks.fill(far + (n - 1 - a) * n);
      if (schedule.is_mirrored(n)) std::swap(sources, sinks);
      screens[item][a] = frame.leading(n).get(a, n - 1 - a);
      screens[item][n + a] = lane(bench.measure(sources, sinks), 0);
    }
  });
}

}  // namespace

JAXMESH_KERNEL(literal)

}  // namespace jaxmesh
