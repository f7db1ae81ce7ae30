#include "adjoint/tape.hpp"

#include <ranges>

namespace fdprice::detail {
namespace {

constexpr Index doubles_per_cache_line = 8;

// The first block is 128 kB. They double up to 8 MB, so that little of the last is wasted.
constexpr Index first_block_size = Index{1} << 14U;
constexpr std::size_t max_block_doublings = 6;

}  // namespace

double* Tape::allocate(Index size) {
  size = (size + doubles_per_cache_line - 1) / doubles_per_cache_line * doubles_per_cache_line;
  for (;
       block_index_ < blocks_.size() && block_used_size_ + size > std::ssize(blocks_[block_index_]);
       ++block_index_)
    block_used_size_ = 0;
  if (block_index_ == blocks_.size()) {
    blocks_.emplace_back(
        std::max(size, first_block_size << std::min(block_index_, max_block_doublings)));
  }
  block_used_size_ += size;
  total_size_ += size;
  return blocks_[block_index_].data() + (block_used_size_ - size);
}

const Mesh* Tape::store_copy(const Mesh& mesh) {
  if (mesh_count_ == meshes_.size()) meshes_.emplace_back();
  return &(meshes_[mesh_count_++] = mesh);
}

void Tape::run_backward() const {
  for (const Entry& entry : entries_ | std::views::reverse) entry.run(entry.transpose);
}

void Tape::clear() {
  entries_.clear();
  block_index_ = mesh_count_ = 0;
  block_used_size_ = total_size_ = 0;
}

}  // namespace fdprice::detail
