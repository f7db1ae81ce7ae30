// Selects the kernels for this processor's instruction set.
#include <cstdlib>
#include <string_view>

#include "core/extensions.hpp"
#include "core/kernels/kernels.hpp"
#include "core/kernels/sparse_kernels.hpp"
#include "core/require.hpp"
#include "core/simd/batch_kernels.hpp"

namespace fdprice::detail {
namespace {

const Kernels& select_kernels() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): read once, and never written by the library
  const char* setting = std::getenv("FDPRICE_INSTRUCTIONS");
  const std::string_view instruction_set = setting == nullptr || *setting == 0 ? "avx2" : setting;
  require(instruction_set == "baseline" || instruction_set == "avx2",
          "FDPRICE_INSTRUCTIONS must be baseline or avx2, but is ", instruction_set);
#ifdef FDPRICE_HAS_AVX2
  if (instruction_set == "avx2" && is_avx2_supported()) return avx2::table;
#endif
  return baseline::table;
}

}  // namespace

const Kernels& get_kernels() {
  static const Kernels& best = select_kernels();
  return best;
}

const BatchKernelTables& get_batch_kernel_tables() {
#ifdef FDPRICE_HAS_AVX2
  if (&get_kernels() == &avx2::table) return avx2::batch_tables;
#endif
  return baseline::batch_tables;
}

const SparseKernels& get_sparse_kernels() {
#ifdef FDPRICE_HAS_AVX2
  if (&get_kernels() == &avx2::table) return avx2::sparse_table;
#endif
  return baseline::sparse_table;
}

}  // namespace fdprice::detail
