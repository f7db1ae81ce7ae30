#include "pricing/fitting/normal_equations.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <cmath>

#include "core/require.hpp"

namespace fdprice::detail {
namespace {

using Dense = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Column = Eigen::VectorXd;

// Bounds the work when expiries are so close that diffusion does not reduce the rank.
constexpr Index max_direction_count = 96;
// Tangents are scaled by the time value plus this fraction of the at-the-money time value.
constexpr double min_relative_value = 1e-4;

/// Computes a low-rank factorisation `tangents` = D F'. Overwrites `tangents` with D and returns F.
///
/// F is the pivoted Cholesky factor of the Gram matrix, and D results from the same eliminations.
Dense factor_out_directions(Dense& tangents, const Eigen::Map<const Column>& time_values,
                            double drop_tolerance) {
  const Column scales =
      time_values.cwiseAbs().array() + min_relative_value * time_values.maxCoeff();
  const Dense relative = scales.cwiseInverse().asDiagonal() * tangents;
  const Dense transposed = relative.transpose();
  const Dense gram = transposed * relative;
  Column residual_diagonal = gram.diagonal();
  const double min_pivot = drop_tolerance * drop_tolerance * residual_diagonal.maxCoeff();

  const Index max_rank = std::min(max_direction_count, gram.rows());
  Eigen::MatrixXd factor(gram.rows(), max_rank);
  Eigen::MatrixXd directions(tangents.rows(), max_rank);
  Index count = 0;
  for (Index pivot = 0; count < max_rank && residual_diagonal.maxCoeff(&pivot) > min_pivot;
       ++count) {
    const Column earlier = factor.row(pivot).head(count).transpose();
    const double scale = 1 / std::sqrt(residual_diagonal[pivot]);
    factor.col(count) = scale * (gram.row(pivot).transpose() - factor.leftCols(count) * earlier);
    directions.col(count) = scale * (tangents.col(pivot) - directions.leftCols(count) * earlier);
    residual_diagonal -= factor.col(count).cwiseAbs2();
  }
  tangents = directions.leftCols(count);
  return factor.leftCols(count);
}

}  // namespace

/// The state of a slice is its inherited directions followed by its own parameters.
struct NormalEquations::Slice {
  Index parameter_count = 0;
  Dense jacobian{};  ///< d quotes / d state
  Dense gram{};      ///< jacobian' jacobian
  Dense stiffness{};
  Dense projection{};  ///< projection' maps the state to the next slice's directions
  /// The derivatives of the time values along those directions. The next slice moves from it.
  Dense directions{};
};

NormalEquations::NormalEquations(std::span<const double> strikes, double drop_tolerance)
    : strikes_(strikes.begin(), strikes.end()),
      time_values_(strikes.size()),
      drop_tolerance_(drop_tolerance) {}

NormalEquations::~NormalEquations() = default;

void NormalEquations::add_slice(std::span<const DupireStep> steps, const VolatilityRow& row,
                                const QuoteStencils& stencils, std::span<const double> stiffness) {
  const Index nodes = std::ssize(strikes_);
  const Index quotes = std::ssize(stencils.first);
  require(!row.spots.empty() && row.slopes.size() >= row.spots.size(),
          "slopes must have at least one entry per spot");
  Slice slice{.parameter_count = std::ssize(row.slopes) / std::ssize(row.spots)};
  const Index coupled =
      slice.parameter_count + (slices_.empty() ? 0 : slices_.back().parameter_count);
  require(std::ssize(stiffness) == coupled * coupled, "stiffness must have ", coupled * coupled,
          " entries, but has ", stiffness.size());
  require(std::ssize(stencils.weights) == quotes * QuoteStencils::width, "weights must have ",
          quotes * QuoteStencils::width, " entries, but has ", stencils.weights.size());
  slice.stiffness = Eigen::Map<const Dense>(stiffness.data(), coupled, coupled);

  const Dense inherited = slices_.empty() ? Dense(nodes, 0) : std::move(slices_.back().directions);
  Dense tangents = Dense::Zero(nodes, inherited.cols() + slice.parameter_count);
  tangents.leftCols(inherited.cols()) = inherited;
  advance_dupire(strikes_, steps, row, time_values_,
                 {tangents.data(), static_cast<std::size_t>(tangents.size())});

  slice.jacobian = Dense::Zero(quotes, tangents.cols());
  for (Index quote = 0; quote < quotes; ++quote) {
    const Index first = stencils.first[quote];
    require(first >= 0 && first + QuoteStencils::width <= nodes, "first[", quote,
            "] must be from 0 to ", nodes - QuoteStencils::width, ", but is ", first);
    for (Index k = 0; k < QuoteStencils::width; ++k) {
      const double weight = stencils.weights[quote * QuoteStencils::width + k];
      slice.jacobian.row(quote) += weight * tangents.row(first + k);
    }
  }
  slice.gram = slice.jacobian.transpose() * slice.jacobian;
  slice.projection = factor_out_directions(tangents, {time_values_.data(), nodes}, drop_tolerance_);
  slice.directions = std::move(tangents);
  quote_count_ += quotes;
  parameter_count_ += slice.parameter_count;
  slices_.push_back(std::move(slice));
}

// Riccati recursion. `cost_to_go`, the minimum cost of the later slices, is a quadratic in this
// slice's outgoing directions and in its parameters, which R couples to the next slice. Adding this
// slice's terms and eliminating its parameters gives `cost_to_go` for the previous slice.
NormalEquations::Solution NormalEquations::solve(std::span<const double> residuals,
                                                 std::span<const double> gradient, double penalty,
                                                 double damping) const {
  require(!slices_.empty() && std::ssize(residuals) == quote_count_ &&
              std::ssize(gradient) == parameter_count_,
          "residuals and gradient must have ", quote_count_, " and ", parameter_count_,
          " entries, but have ", residuals.size(), " and ", gradient.size());
  const Eigen::Map<const Column> all_residuals(residuals.data(), quote_count_);
  const Eigen::Map<const Column> all_gradients(gradient.data(), parameter_count_);
  // A cost is stored as the augmented matrix [H g]. `gains[i]` maps (inherited directions, previous
  // parameters, 1) to the optimal parameters of slice i.
  std::vector<Dense> gains(slices_.size());
  const Index last = slices_.back().projection.cols() + slices_.back().parameter_count;
  Dense cost_to_go = Dense::Zero(last, last + 1);
  Index quote = quote_count_;
  Index parameter = parameter_count_;
  for (Index i = std::ssize(slices_) - 1; i >= 0; --i) {
    const auto& [parameter_count, jacobian, gram, stiffness, projection, directions] = slices_[i];
    const Index size = gram.rows();
    const Index inherited = size - parameter_count;
    const Index previous_count = stiffness.rows() - parameter_count;
    const Index passed_count = projection.cols();
    quote -= jacobian.rows();
    parameter -= parameter_count;

    Dense half = projection * cost_to_go.topRows(passed_count);
    half.bottomRows(parameter_count) += cost_to_go.bottomRows(parameter_count);
    Dense hessian = half.leftCols(passed_count) * projection.transpose();
    hessian += gram;
    hessian.rightCols(parameter_count) += half.middleCols(passed_count, parameter_count);
    Column linear = jacobian.transpose() * all_residuals.segment(quote, jacobian.rows());
    linear += half.col(passed_count + parameter_count);

    Dense pivot = hessian.bottomRightCorner(parameter_count, parameter_count) +
                  penalty * stiffness.bottomRightCorner(parameter_count, parameter_count);
    pivot.diagonal().array() += damping;
    const Index remaining_count = inherited + previous_count;
    Dense coupling(parameter_count, remaining_count + 1);
    coupling.leftCols(inherited) = hessian.bottomLeftCorner(parameter_count, inherited);
    coupling.middleCols(inherited, previous_count) =
        penalty * stiffness.bottomLeftCorner(parameter_count, previous_count);
    coupling.col(remaining_count) =
        linear.tail(parameter_count) + all_gradients.segment(parameter, parameter_count);
    gains[i] = pivot.ldlt().solve(-coupling);

    cost_to_go = coupling.leftCols(remaining_count).transpose() * gains[i];
    cost_to_go.topLeftCorner(inherited, inherited) += hessian.topLeftCorner(inherited, inherited);
    cost_to_go.block(inherited, inherited, previous_count, previous_count) +=
        penalty * stiffness.topLeftCorner(previous_count, previous_count);
    cost_to_go.col(remaining_count).head(inherited) += linear.head(inherited);
  }

  Solution solution;
  Column inputs = Column::Ones(1);
  for (std::size_t i = 0; i < slices_.size(); ++i) {
    const Slice& slice = slices_[i];
    const Column parameters = gains[i] * inputs;
    Column state(slice.gram.rows());
    state << inputs.head(state.size() - slice.parameter_count), parameters;
    const Column changes = slice.jacobian * state;
    solution.step.insert(solution.step.end(), parameters.begin(), parameters.end());
    solution.changes.insert(solution.changes.end(), changes.begin(), changes.end());
    inputs.resize(slice.projection.cols() + slice.parameter_count + 1);
    inputs << Column(slice.projection.transpose() * state), parameters, 1;
  }
  return solution;
}

}  // namespace fdprice::detail
