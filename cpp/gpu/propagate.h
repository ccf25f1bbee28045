// Light through every cell of a mesh, and the gradient of that: `jaxmesh/_optics/blocks.py`.

#pragma once

#include "formulas/gains.h"
#include "gpu/tile.h"

namespace jaxmesh {

template <class T>
struct Propagate {
  Propagate(const Call& call, Rooms& rooms)
      : mesh(call),
        out(call.result<Complex<T>>(0, {mesh.n, mesh.count})),
        light(rooms.fast<Complex<T>>(mesh.tile_size())) {
    require(mesh.parts == ceil_div(mesh.count, mesh.width), "each tile must have a team");
  }

  DEVICE void operator()(Team& team, Index item, int part) const {
    const Tile<T> tile(team, mesh, item, Index{part} * mesh.width);
    tile.load(team[light], mesh.fields[item], mesh.diagonal);
    team.wait();
    tile.send(team[light], 0, mesh.depth);
    tile.store(team[light], out[item]);
  }

  Propagation<T> mesh;
  Found<T> out;
  Fast<Complex<T>> light;
};

// At a cell with block B and input x, a cotangent c on its outputs adds c x^T to the gradient of B,
// and goes on backwards as B^T c. No x was stored: each is recovered from the output, by B^-1.
//
// Where loss forbids that, the columns are cut into runs that allow it, and the light is computed
// afresh. It is saved at a column whose number has `k` bits set as copy `k`, so few copies serve.
//
// Each part gives its own gradient of the blocks, and XLA adds them.
template <class T>
struct PullBack {
  PullBack(const Call& call, Rooms& rooms)
      : mesh(call),
        of_fields(call.option("fields")),
        outputs(call.input<Complex<T>>(4, {mesh.n, mesh.count})),
        cotangents(call.input<Complex<T>>(5, {mesh.n, mesh.count})),
        block_gradients(call.result<Complex<T>>(0, {mesh.parts, 2, 2, mesh.cells})),
        field_gradients(call.result<Complex<T>>(1, {mesh.n, !of_fields      ? 0
                                                            : mesh.diagonal ? 1
                                                                            : mesh.count})),
        light(rooms.fast<Complex<T>>(mesh.tile_size())),
        back(rooms.fast<Complex<T>>(mesh.tile_size())),
        saved(rooms.slow<Complex<T>>((std::ilogb(mesh.depth) + 1) * mesh.tile_size())),
        growths(rooms.slow<T>(mesh.depth)) {}

  DEVICE void operator()(Team& team, Index item, int part) const {
    Complex<T>* const gradient = block_gradients[item] + Index{part} * 4 * mesh.cells;
    team.each(4 * mesh.cells, [&](int i) { gradient[i] = {}; });
    team.each(mesh.depth, [&](int column) {
      Gains<T> gains;
      for (int cell = mesh.columns[2 * column]; cell < mesh.columns[2 * column + 2]; ++cell) {
        gains.include(mesh.block(mesh.blocks[item], cell));
      }
      team[growths][column] = gains.growth();
    });
    team.wait();

    const bool at_once = mesh.depth > 1 && is_invertible(team[growths], 0, mesh.depth);
    for (Index first = Index{part} * mesh.width; first < mesh.count;
         first += Index{mesh.parts} * mesh.width) {
      const Tile<T> tile(team, mesh, item, first);
      tile.load(team[back], cotangents[item]);
      for (int begin = 0, end = mesh.depth, copies = 0; end > 0;
           end = begin, begin &= begin - 1, --copies) {
        if (copies > 0) {
          team.each(int(mesh.tile_size()), [&](int i) { team[light][i] = copy(team, copies)[i]; });
        } else {
          tile.load(team[light], at_once ? outputs[item] : mesh.fields[item],
                    mesh.diagonal && !at_once);
        }
        team.wait();
        if (!at_once) find_run(team, tile, begin, end, copies);
        undo(team, tile, begin, end, gradient);
      }
      if (of_fields) tile.store(team[back], field_gradients[item], mesh.diagonal);
      team.wait();
    }
  }

  DEVICE Complex<T>* copy(const Team& team, int number) const {
    return team[saved] + (number - 1) * mesh.tile_size();
  }

  // With the light at `begin`, move that on until the run to `end` can be undone, and take the
  // light to `end`. A run of one column is never undone, so there the light stays before it.
  DEVICE void find_run(const Team& team, const Tile<T>& tile, int& begin, int end,
                       int& copies) const {
    while (end - begin > 1) {
      int length = end - begin;
      if (!is_invertible(team[growths], begin, end)) {
        for (length = 1; 2 * length < end - begin;) length *= 2;
      }
      tile.send(team[light], begin, begin + length);
      if (begin + length == end) return;
      begin += length, ++copies;
      team.each(int(mesh.tile_size()), [&](int i) { copy(team, copies)[i] = team[light][i]; });
      team.wait();
    }
  }

  DEVICE void undo(const Team& team, const Tile<T>& tile, int begin, int end,
                   Complex<T>* gradient) const {
    const Complex<T> one = from_real<T>(1);
    tile.walk(end - 1, end - begin, -1, [&](const Crossing<T>& at) {
      const Block<T> before = mesh.block(gradient, at.cell);
      const Block<T> inverse = end - begin > 1 ? at.block.inverse() : Block<T>{one, {}, {}, one};
      Block<T> sum{};
      for (int i = 0; i < tile.width; ++i) {
        Complex<T>*const field = tile.field(team[light], i), *const cotangent =
                                                                 tile.field(team[back], i);
        const Pair<T> x = inverse * tile.read(field, at), c = tile.read(cotangent, at);
        sum = add_outer_product(c, x, sum);
        tile.write(field, at, x), tile.write(cotangent, at, at.block.transposed() * c);
      }
      Complex<T>* const own = gradient + at.cell;
      own[0] = before.a + sum.a, own[mesh.cells] = before.b + sum.b;
      own[2 * mesh.cells] = before.c + sum.c, own[3 * mesh.cells] = before.d + sum.d;
    });
  }

  Propagation<T> mesh;
  bool of_fields;
  Given<T> outputs, cotangents;
  Found<T> block_gradients, field_gradients;
  Fast<Complex<T>> light, back;
  Slow<Complex<T>> saved;
  Slow<T> growths;
};

}  // namespace jaxmesh
