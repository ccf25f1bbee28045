// A few fields that one team sends through a mesh, a column of cells at a time.
//
// A thread holds one cell in its registers, and applies it to every field of the tile. So the
// gradient of that cell is summed in those registers too, with no help from other threads.

#pragma once

#include "ffi/arrays.h"
#include "gpu/matrix.h"

namespace jaxmesh {

// The inputs that propagation and its gradient share: `jaxmesh/_kernels/tiles.py` is the other end.
template <class T>
struct Propagation {
  explicit Propagation(const Call& call)
      : diagonal(call.option("diagonal")),
        cells(int(call.length(0, 2))),
        n(int(call.length(1, 0))),
        count(diagonal ? n : call.length(1, 1)),
        depth(int(call.length(2, 0) - 1)),
        width(int(call.option("width"))),
        span(int(call.option("span"))),
        parts(int(call.option("parts"))),
        blocks(call.input<Complex<T>>(0, {2, 2, cells})),
        fields(diagonal ? call.input<Complex<T>>(1, {n}) : call.input<Complex<T>>(1, {n, count})),
        columns(call.input<std::int32_t>(2, {depth + 1, 2})[0]),
        pairs(call.input<std::int32_t>(3, {call.length(3, 0)})[0]) {
    require(depth > 0 && width > 0 && width % 2 == 0,
            "a tile must have columns, and pairs of fields");
  }

  ANYWHERE Index tile_size() const { return width * pitch(n); }

  DEVICE Block<T> block(const Complex<T>* all, int cell) const {
    return {all[cell], all[cells + cell], all[2 * cells + cell], all[3 * cells + cell]};
  }

  bool diagonal;
  int cells, n;
  Index count;
  int depth, width, span, parts;
  Given<T> blocks, fields;
  const std::int32_t *columns, *pairs;
};

// A cell, and the places of its two modes in a field.
template <class T>
struct Crossing {
  int cell, upper, lower;
  Block<T> block;
};

// The fields from `first` on. Where they are kept is passed to each call, as there may be several
// copies: the light, and its cotangent.
template <class T>
class Tile {
 public:
  const int width;  // in whole pairs of fields

  DEVICE Tile(const Team& team, const Propagation<T>& mesh, Index item, Index first)
      : width(int(lesser<Index>(mesh.width, (mesh.count - first + 1) & ~1))),
        team_(team),
        mesh_(mesh),
        item_(item),
        first_(first) {}

  // Field `i` of a copy.
  DEVICE Complex<T>* field(Complex<T>* copy, int i) const { return copy + i * pitch(mesh_.n); }

  // Call `visit(entry, mode, field)` on each entry of a copy. The last field may be one too many.
  template <class Visit>
  DEVICE void each(Complex<T>* copy, Visit visit) const {
    team_.each(mesh_.n, width,
               [&](int mode, int i) { visit(field(copy, i)[place(mode)], mode, first_ + i); });
  }

  // From a matrix of `(n, count)` fields, or from the diagonal of one.
  DEVICE void load(Complex<T>* copy, const Complex<T>* values, bool diagonal = false) const {
    each(copy, [&](Complex<T>& entry, int mode, Index index) {
      const bool is_given = diagonal ? index == mode : index < mesh_.count;
      entry = is_given ? values[diagonal ? mode : mode * mesh_.count + index] : Complex<T>{};
    });
  }

  DEVICE void store(Complex<T>* copy, Complex<T>* values, bool diagonal = false) const {
    each(copy, [&](Complex<T> entry, int mode, Index index) {
      if (diagonal ? index == mode : index < mesh_.count)
        values[diagonal ? mode : mode * mesh_.count + index] = entry;
    });
  }

  // Send a copy through the columns from `begin` to before `end`.
  DEVICE void send(Complex<T>* copy, int begin, int end) const {
    walk(begin, end - begin, 1, [&](const Crossing<T>& at) {
      for (int i = 0; i < width; i += 2) {
        Complex<T>*const one = field(copy, i), *const other = field(copy, i + 1);
        const Pair<T> x = at.block * read(one, at), y = at.block * read(other, at);
        write(one, at, x), write(other, at, y);
      }
    });
  }

  // Call `visit(crossing)` on the lit cells of `count` columns, from `column` on by `step`. The
  // team waits after each column, and meanwhile loads the next.
  template <class Visit>
  DEVICE void walk(int column, int count, int step, Visit visit) const {
    Fetched next = fetch(column, team_.rank);
    for (; count > 0; --count, column += step) {
      Fetched now = next;
      if (count > 1) next = fetch(column + step, team_.rank);
      for (int rank = team_.rank; rank < now.cells;) {
        const int upper = now.modes & 0xffff, lower = now.modes >> 16;
        if (is_lit(column, upper, lower))
          visit(Crossing<T>{now.cell, place(upper), place(lower), now.block});
        if ((rank += team_.size) < now.cells) now = fetch(column, rank);
      }
      team_.wait();
    }
  }

  DEVICE static Pair<T> read(const Complex<T>* field, const Crossing<T>& at) {
    return {field[at.upper], field[at.lower]};
  }

  DEVICE static void write(Complex<T>* field, const Crossing<T>& at, Pair<T> x) {
    field[at.upper] = x.upper, field[at.lower] = x.lower;
  }

 private:
  struct Fetched {
    int cells;  // in its column
    int cell, modes;
    Block<T> block;
  };

  DEVICE Fetched fetch(int column, int rank) const {
    const std::int32_t* const entry = mesh_.columns + 2 * column;
    const int cell = entry[0] + rank, cells = entry[2] - entry[0];
    if (rank >= cells) return {cells, 0, 0, {}};
    return {cells, cell, mesh_.pairs[entry[1] + rank], mesh_.block(mesh_.blocks[item_], cell)};
  }

  // The even modes come first. On a brick wall, neighbouring threads then use neighbouring banks.
  DEVICE int place(int mode) const { return (mode >> 1) + (mode & 1) * ((mesh_.n + 1) >> 1); }

  // Light that enters on a diagonal spreads by at most `span` modes in each column.
  DEVICE bool is_lit(int column, int upper, int lower) const {
    const int reach = lesser(column, mesh_.n) * mesh_.span, first = int(first_);
    return !mesh_.diagonal ||
           (greater(upper, lower) >= first - reach && lesser(upper, lower) < first + width + reach);
  }

  const Team& team_;
  const Propagation<T>& mesh_;
  Index item_, first_;
};

}  // namespace jaxmesh
