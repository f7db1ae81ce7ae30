// The definition of a scheme. Each scheme's file holds one function in `schemes`, from
// `SchemeSetting` to `SchemeProperties`. The steppers, the planner, validation and Python use only
// that result.
#pragma once

#include <optional>
#include <string_view>

#include "fdprice/scheme.hpp"
#include "schemes/adi.hpp"
#include "schemes/stage.hpp"

namespace fdprice::detail {

/// The parameters on which a scheme's weights, order and stability may depend.
struct SchemeSetting {
  /// The user's implicit weight.
  std::optional<double> theta{};
  int factors = 1;
  bool correlated = false;
  /// The largest absolute correlation, or zero if it is unknown.
  double strongest_correlation = 0;
};

/// The parameters, apart from the `Step`, on which an unsplit scheme's stages may depend.
struct StepSetting {
  /// `SchemeProperties::theta`.
  double theta = 0;
  /// Whether this is one of the `rannacher_steps` that follow a discontinuity.
  bool starting = false;
  /// Whether steps start short after a discontinuity, and grow.
  bool graded = false;
};

/// The longest stable step of a parabolic scheme.
struct StepLimit {
  /// |eigenvalue| dt may be at most 2 / `stiffness`. Explicit Euler's is 1.
  double stiffness = 1;
  /// Whether longer steps are stable too, provided that the drift crosses less than one cell per
  /// step.
  bool drift_only = false;
  /// The drift along this many of the first axes is implicit, and sets no limit.
  int implicit_axes = 0;
};

/// For each unsupported kind of problem, the error message that follows the scheme's name. Empty if
/// the kind is supported.
struct UnsupportedFeatures {
  std::string_view three_factors{};
  std::string_view equation_boundary{};
  /// Continuous averages and jumps.
  std::string_view sources{};
};

struct SchemeProperties {
  /// The name used in Python and in files.
  std::string_view name{};
  /// The order of convergence in the cell size, when the time step is refined with it.
  int convergence_order = 2;
  /// Whether it damps the oscillations from a kink on graded steps, without Rannacher start-up.
  bool is_damping = false;
  /// The number of steps that match the accuracy of one TR-BDF2 step.
  double relative_step_count = 2;

  /// Whether it solves no linear systems, except possibly those of single lines.
  bool is_explicit = false;
  /// Whether its steps must shrink as the square of the cells, to be stable or to be consistent.
  bool parabolic = false;
  StepLimit limit{};
  UnsupportedFeatures unsupported_features{};

  /// The implicit weight, if it has one.
  double theta = 0;
  /// If set, users may choose theta from this value to 1.
  std::optional<double> min_theta{};
  bool needs_theta = false;

  /// An unsplit scheme sets `stages`, and an ADI scheme sets `splitting`.
  Stages (*stages)(const Step&, const StepSetting&) = nullptr;
  std::optional<Splitting> splitting{};

  /// Set by the catalogue.
  Scheme scheme = Scheme::automatic;
};

}  // namespace fdprice::detail
