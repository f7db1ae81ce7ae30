// Instantiates the batch kernels for one instruction set.
#include "core/simd/interpolation_loops.hpp"
#include "core/simd/stage_sweep.hpp"
#include "core/simd/transposed_loops.hpp"

namespace fdprice::detail {
namespace {

template <class Real>
constexpr BatchKernels<Real> build_batch_kernels() noexcept {
  using View = RowView<Real>;
  return {
      .apply =
          [](RowOperation operation, View a, View b, BatchShape shape, Real* result) {
            dispatch_width<Real>(shape.width, [&]<class P> {
              apply_to_rows<P>(operation, a, b, shape.row_count, result);
            });
          },
      .blend =
          [](View weight, View a, View b, BatchShape shape, Real* result) {
            dispatch_width<Real>(shape.width, [&]<class P> {
              blend_rows<P>(weight, a, b, shape.row_count, result);
            });
          },
      .copy_ranges =
          [](View source, const RowRanges<Real>& ranges, Index width, Real* result) {
            dispatch_width<Real>(width,
                                 [&]<class P> { copy_row_ranges<P>(source, ranges, result); });
          },
      .find_sign_changes =
          [](View a, View b, BatchShape shape, SignChange* changes) {
            return dispatch_width<Real>(shape.width, [&]<class P> {
              return find_row_sign_changes<P>(a, b, shape.row_count, changes);
            });
          },
      .place_nodes =
          [](const NodePlacement<Real>& placement) {
            dispatch_width<Real>(placement.shape.width,
                                 [&]<class P> { place_row_nodes<P>(placement); });
          },
      .assemble_bands =
          [](const BandAssembly<Real>& assembly) {
            dispatch_width<Real>(assembly.shape.width,
                                 [&]<class P> { assemble_row_bands<P>(assembly); });
          },
      .compute_curvature =
          [](const BatchOperator<Real>& matrix, const Real* floor, const Real* weight,
             BatchShape shape, Real* curvature) {
            dispatch_width<Real>(shape.width, [&]<class P> {
              compute_row_curvature<P>(matrix, floor, weight, shape.row_count, curvature);
            });
          },
      .interpolate =
          [](const BatchInterpolation<Real>& interpolation, const Real* values, Real* result) {
            dispatch_width<Real>(interpolation.shape.width, [&]<class P> {
              InterpolationSweep<P>(interpolation).interpolate(values, result);
            });
          },
      .solve_stage =
          [](const BatchStage<Real>& stage) {
            return dispatch_width<Real>(stage.shape.width, [&]<class P> {
              return stage.previous == nullptr ? StageSweep<P, true>::solve(stage)
                                               : StageSweep<P, false>::solve(stage);
            });
          },
      .add_product =
          [](View slope, const Real* adjoint, BatchShape shape, Real* sum, Index sum_stride) {
            dispatch_width<Real>(shape.width, [&]<class P> {
              add_row_products<P>(slope, adjoint, shape.row_count, sum, sum_stride);
            });
          },
      .assemble_bands_transposed =
          [](const BandAssembly<Real>& assembly, Real* drift_adjoint, Real* volatility_adjoint) {
            dispatch_width<Real>(assembly.shape.width, [&]<class P> {
              assemble_row_bands_transposed<P>(assembly, drift_adjoint, volatility_adjoint);
            });
          },
      .interpolate_transposed =
          [](const BatchInterpolation<Real>& interpolation, const Real* result_adjoint,
             Real* values_adjoint) {
            dispatch_width<Real>(interpolation.shape.width, [&]<class P> {
              InterpolationSweep<P>(interpolation).spread(result_adjoint, values_adjoint);
            });
          },
      .solve_stage_transposed =
          [](const TransposedBatchStage<Real>& transposed) {
            dispatch_width<Real>(transposed.stage.shape.width,
                                 [&]<class P> { TransposedSweep<P>::solve(transposed); });
          },
  };
}

}  // namespace

constinit const BatchKernelTables FDPRICE_INSTRUCTIONS::batch_tables{build_batch_kernels<float>(),
                                                                     build_batch_kernels<double>()};

}  // namespace fdprice::detail
