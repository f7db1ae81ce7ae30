// Validates a problem before any work is done. Every function throws std::invalid_argument on bad
// input.
#pragma once

#include <cstddef>

#include "fdprice/price.hpp"

namespace fdprice::detail {

/// The limit over all the axes and layers of one grid. At up to 200 bytes per point, that is 4 GB.
inline constexpr double max_points = 2e7;

/// Uses `inputs` instead of `options.inputs`.
void validate(const Problem& problem, const Options& options, const Inputs& inputs,
              std::size_t rows);
inline void validate(const Problem& problem, const Options& options, std::size_t rows) {
  validate(problem, options, options.inputs, rows);
}
void validate_inputs(const Inputs& inputs, std::size_t rows);
/// `formula` may use inputs, but no axis or layer.
void validate_number(const Expression& formula, const char* name, const Inputs& inputs,
                     std::size_t rows);

void validate_method(const FiniteDifference& method, int factors, int rank);

void require_point_limit(double points);

}  // namespace fdprice::detail
