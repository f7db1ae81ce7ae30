// The solver's input: a contract's terms and a model's dynamics.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <optional>
#include <variant>
#include <vector>

#include "fdprice/expression.hpp"

namespace fdprice {

inline constexpr int max_factors = 3;
/// Factors and path states together.
inline constexpr int max_axes = 5;

/// The default of a required field: a NaN with a distinct payload, so that pricing can report the
/// name of a field that was not set.
inline constexpr double missing = std::bit_cast<double>(std::uint64_t{0x7FF8'0000'0000'0FD0});

enum class Side : std::uint8_t { lower, upper };

/// Sets a layer's value on a date: a payoff, a cash flow, a discrete knock-out.
struct Update {
  int layer = 0;
  Expression value{};
};

/// Bounds a layer's value on a date: a Bermudan right (lower) or an issuer's call (upper).
struct Limit {
  int layer = 0;
  Side side = Side::lower;
  Expression value{};
};

/// Maps a factor or a state to a new position on a date: a dividend, a fixing.
struct Move {
  int axis = 0;
  Expression to{};
};

/// Events on one date are applied in list order by the rollback, which is reverse chronological
/// order. The model's events are applied after the contract's.
struct Event {
  Expression time{};
  std::variant<Update, Limit, Move> action{};
};

/// Bounds a layer's value at all times between `start` and `end`: an American right.
struct Bound {
  Side side = Side::lower;
  Expression value{};
  Expression start = 0;
  Expression end = Expression::expiry();
};

/// Fixes a layer's value at and beyond a level of the first factor: a continuous barrier.
struct Wall {
  Expression level{};
  Expression value{};
  /// A step function that is 1 while the barrier is active, and 0 otherwise. If unset, it is always
  /// active.
  std::optional<Expression> active{};
};

/// One claim that is rolled back. Its bounds, walls and income may use the layers before it.
struct Layer {
  std::vector<Bound> bounds{};
  std::optional<Wall> lower_wall{};
  std::optional<Wall> upper_wall{};
  /// Cash received continuously, per year.
  std::optional<Expression> income{};
  /// Added to the model's discount rate.
  std::optional<Expression> spread{};
  /// Added to the first factor's drift.
  std::optional<Expression> drift{};
};

/// A variable of the path so far: a count, a running sum, an extreme. It is one more axis.
struct State {
  Expression start{};
  /// A discrete set of positions, between which values are linear. Empty for a continuous state.
  std::vector<double> nodes{};
  /// Its rate of change between events.
  std::optional<Expression> accrual{};
  /// Minus the derivative of `accrual` by the state, which keeps fast mean reversion stable.
  Expression decay{};
  /// If set, the state is the continuously monitored minimum (lower) or maximum (upper) of the
  /// first factor.
  std::optional<Side> extreme{};
  /// Whether events only add to the state, so that its mesh may move with its expected path.
  bool additive = false;
  /// Whether the state uses the first factor's nodes. Set it if events assign that factor to the
  /// state.
  bool shares_nodes = false;
};

/// A concentration point of the mesh: a level at which the value has a kink or a jump.
struct Focus {
  int axis = 0;
  Expression level{};
  /// The number of dates on which the kink or jump recurs. More dates give a finer local mesh.
  int dates = 1;
  /// Whether to place a node at `level`, which improves the accuracy for a jump.
  bool pinned = false;
  /// Whether a `layer_at` maps distant points to `level`, so that the domain must include it.
  bool gathers = false;
};

/// A contract. Its value is that of the last layer today; every layer is zero after expiry.
struct Terms {
  Expression expiry = missing;
  /// The size of the contract (spot, face or cash), which sets the default tolerance.
  Expression scale = 1;
  std::vector<Layer> layers{};
  std::vector<State> states{};
  std::vector<Event> events{};
  std::vector<Focus> focuses{};
};

enum class Domain : std::uint8_t {
  real,         ///< dx = drift dt + volatility dW
  nonnegative,  ///< the same, where the volatility vanishes at zero and the drift points inward
  price,        ///< dx / x = drift dt + volatility dW
};

/// One source of risk.
struct Factor {
  Domain domain = Domain::real;
  /// The level today. If it depends on time, theta includes that dependence.
  Expression start{};
  Expression drift{};
  Expression volatility{};
  /// If set, this end of the factor's range is a reflecting boundary, at 1 for a price and
  /// otherwise 0.
  std::optional<Side> reflection{};
  /// Whether the mesh moves with the factor's expected path. Set it if events shift the factor far.
  bool travels = false;
  /// Scales the factor's node count. Use less than 1 if the value is known to be smooth in it.
  double resolution = 1;
};

/// Jumps of the first factor, which must be a price. For each z > 0, its logarithm jumps by
/// `offset + scale * z` at the rate `density(z) dz` a year, where `Expression::axis(0)` stands for
/// z. The density may be singular at zero. The factor's drift includes the jumps' mean.
struct Jump {
  Expression offset{};
  Expression scale = 1;
  Expression density{};
};

/// A model, under the pricing measure.
struct Dynamics {
  std::vector<Factor> factors{};
  /// Between factors (0, 1), (0, 2) and (1, 2).
  std::array<Expression, 3> correlations{};
  Expression discount_rate{};
  /// Events on or before today, or after expiry, are ignored.
  std::vector<Event> events{};
  std::vector<Jump> jumps{};
};

struct Problem {
  Terms terms{};
  Dynamics dynamics{};
};

/// A derivative of the price, taken as (up - down) / width on the grid of the unbumped problem.
struct Sensitivity {
  Problem up{};
  Problem down{};
  Expression width = 1;
};

}  // namespace fdprice
