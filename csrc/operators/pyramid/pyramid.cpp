#include "operators/pyramid/pyramid.hpp"

#include <stdexcept>

#include "buffer.hpp"
#include "dispatch.hpp"

namespace wavecore {
WAVECORE_DISPATCH(PyramidLoops, pyramid_loops)
}

namespace wavecore::pyramid {
namespace {

constexpr Index kTileRows = 32;

// Covers the nodes that a band reads with no weight, and the node by which a ring of odd size slips.
constexpr Index kSpareNodes = 4;

// Tiles of nearly equal width that cover a level.
struct Tiling {
  Tiling(Index nx, Index ny)
      : nx(nx),
        ny(ny),
        width(round_up(ceil_div(nx, ceil_div(nx, kMostBlockColumns)), kBlockGrain)),
        across(ceil_div(nx, width)) {}

  Index count() const { return across * ceil_div(ny, kTileRows); }
  Box operator[](Index index) const {
    const Index x = index % across * width, y = index / across * kTileRows;
    return {{x, std::min(x + width, nx)}, {y, std::min(y + kTileRows, ny)}};
  }

  Index nx, ny, width, across;
};

Box whole_bands(Box box) { return {box.x, {box.y.begin, round_up(box.y.end, kBand)}}; }

}  // namespace

Pyramid::Pyramid(std::vector<Level> levels, std::array<Beyond, 4> walls, Index reach)
    : loops_(pyramid_loops()), levels_(std::move(levels)), walls_(walls), reach_(reach) {
  if (levels_.empty()) throw std::invalid_argument("A pyramid needs a level.");
  for (const int side : {0, 2}) {
    if ((walls[side] == Beyond::kPeriodic) != (walls[side + 1] == Beyond::kPeriodic)) {
      throw std::invalid_argument("Opposite walls must both be periodic, or neither.");
    }
  }
  Index widest = 0;
  for (Index index = 0; index < Index(levels_.size()); ++index) {
    const Level& level = levels_[index];
    if (level.nx < 1 || level.ny < 1) throw std::invalid_argument("A level needs a node.");
    widest = std::max(widest, level.nx);
    for (const Stencil& stencil : level.stencils)
      scratch_size_ = std::max(scratch_size_, stencil.scratch_size());
    if (index == 0) continue;
    scratch_size_ = std::max({scratch_size_, level.down.scratch_size(), level.up.scratch_size()});
    const Index size = pitch_of(index) * round_up(level.ny, kBand);
    starts_.insert(starts_.end(), {starts_.back() + size, starts_.back() + 2 * size});
  }
  scratch_size_ = round_up(scratch_size_, 8) + kBand * kMostBlockColumns;
  zeros_.resize(widest + kSlack);
}

Sheet Pyramid::sheet(Index level, const double* data, Index pitch) const {
  const Extent x{levels_[level].nx, walls_[0], walls_[1]}, y{levels_[level].ny, walls_[2], walls_[3]};
  return {data, pitch, x, y, zeros_.data()};
}

Sheet Pyramid::stored(Index level, Half half, const double* levels) const {
  return sheet(level, levels + start(level, half), pitch_of(level));
}

// P is R's transpose, so the cells that a tile is made from are also those that its sum goes to.
bool Pyramid::touches_awake(Index level, Box tile, const Awake& awake) const {
  for (; level > 0; --level) {
    tile = levels_[level].down.reads(tile);
    tile = {tile.x.widened(kSpareNodes), tile.y.widened(kSpareNodes)};
    // Without this, spans would double on each of a fat tail's many levels.
    tile.x = tile.x.within(Span{0, levels_[level - 1].nx}.widened(levels_[level - 1].nx));
    tile.y = tile.y.within(Span{0, levels_[level - 1].ny}.widened(levels_[level - 1].ny));
  }
  const Sheet grid = sheet(0, nullptr, 0);
  for (const Span x : grid.x.sources(tile.x)) {
    for (const Span y : grid.y.sources(tile.y)) {
      if (x.size() > 0 && y.size() > 0 && awake({x, y})) return true;
    }
  }
  return false;
}

void Pyramid::sum(Index level, const Sheet& in, const double* levels, const TileWork& work) const {
  if (level + 1 < Index(levels_.size())) {
    levels_[level + 1].up.write(stored(level + 1, kSum, levels), work);
  } else {
    for (Index y = 0; y < work.tile.y.size(); ++y) {
      std::fill_n(work.out.data + y * work.out.pitch, round_up(work.tile.x.size(), 16), 0.0);
    }
  }
  for (const Stencil& stencil : levels_[level].stencils) stencil.add(in, work);
}

void Pyramid::gather(Team& team, const double* in, Index pitch, const Awake& awake, double* levels,
                     double* const* scratch_of_thread) const {
  const auto each_tile = [&](Index level, Half half, const auto& task) {
    const Tiling tiles(levels_[level].nx, levels_[level].ny);
    const Band whole{levels + start(level, half), pitch_of(level)};
    team.each(tiles.count(), [&](Index index, int thread) {
      const Box tile = whole_bands(tiles[index]);
      if (awake && !touches_awake(level, tile, awake)) return;
      task({loops_, tile, whole + (tile.y.begin * whole.pitch + tile.x.begin), scratch_of_thread[thread]});
    });
  };
  const Index top = levels_.size() - 1;
  for (Index level = 1; level <= top; ++level) {
    const Sheet finer = level == 1 ? sheet(0, in, pitch) : stored(level - 1, kInput, levels);
    each_tile(level, kInput, [&](const TileWork& work) { levels_[level].down.write(finer, work); });
  }
  for (Index level = top; level >= 1; --level) {
    const Sheet own = stored(level, kInput, levels);
    each_tile(level, kSum, [&](const TileWork& work) { sum(level, own, levels, work); });
  }
}

void Pyramid::emit(const double* in, Index pitch, const double* levels, Box block, double* scratch,
                   double* out, Index out_pitch) const {
  const Sheet grid = sheet(0, in, pitch);
  const Index rest = block.y.size() % kBand, last = block.y.end - rest;
  if (last > block.y.begin)
    sum(0, grid, levels, {loops_, {block.x, {block.y.begin, last}}, {out, out_pitch}, scratch});
  if (rest == 0) return;
  // `out` has no room for the whole of the last band.
  const Band band{scratch + scratch_size_ - kBand * kMostBlockColumns, kMostBlockColumns};
  sum(0, grid, levels, {loops_, {block.x, {last, last + kBand}}, band, scratch});
  for (Index r = 0; r < rest; ++r) {
    std::copy_n(band.data + r * band.pitch, block.x.size(), out + (last - block.y.begin + r) * out_pitch);
  }
}

void convolve_plane(const PlaneConvolver& convolver, const double* in, Index pitch, const bool* awake,
                    double* levels, double* out, int threads) {
  const Tiling blocks(convolver.nx(), convolver.ny());
  threads = std::min<Index>(usable_threads(threads), blocks.count());
  std::vector<Buffer> buffers;
  std::vector<double*> scratch;
  for (int thread = 0; thread < threads; ++thread) {
    scratch.push_back(buffers.emplace_back(convolver.scratch_size()).data());
  }
  PlaneConvolver::Awake any_awake;
  if (awake) {
    any_awake = [&](Box box) {
      for (Index y = box.y.begin; y < box.y.end; ++y) {
        const bool* row = awake + y * blocks.nx;
        if (std::find(row + box.x.begin, row + box.x.end, true) != row + box.x.end) return true;
      }
      return false;
    };
  }
  Team::run(threads, [&](Team& team) {
    convolver.gather(team, in, pitch, any_awake, levels, scratch.data());
    team.each(blocks.count(), [&](Index index, int thread) {
      const Box block = blocks[index];
      if (awake && !any_awake(block)) return;
      convolver.emit(in, pitch, levels, block, scratch[thread], out + block.y.begin * pitch + block.x.begin,
                     pitch);
    });
  });
}

}  // namespace wavecore::pyramid
