// Built-in contracts and models. Any number in them may be an `Expression::column`.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "fdprice/problem.hpp"

namespace fdprice {

/// A model's dynamics, and the observables that contracts may use.
struct Market {
  Dynamics dynamics{};
  /// Unset for an interest-rate model.
  std::optional<Expression> spot{};
};

/// The spot drops by `fraction` of itself and then by `amount`, to zero at the lowest.
struct Dividend {
  double time = missing;
  Expression amount = 0;
  Expression fraction = 0;
};

/// The rates and the volatility are instantaneous, and may depend on time and on the spot.
struct BlackScholes {
  Expression spot = missing;
  Expression rate = 0;
  Expression vol = missing;
  Expression dividend_yield = 0;
  std::vector<Dividend> dividends{};

  [[nodiscard]] Market market() const;
};

/// The variance starts at `v0`, and follows dv = kappa (theta - v) dt + sigma sqrt(v) dW.
struct Heston {
  Expression spot = missing;
  Expression rate = 0;
  Expression v0 = missing;
  Expression kappa = missing;
  Expression theta = missing;
  Expression sigma = missing;
  Expression rho = 0;
  Expression dividend_yield = 0;
  std::vector<Dividend> dividends{};

  [[nodiscard]] Market market() const;
};

/// Adds `intensity` lognormal jumps per year to `diffusion`. The drift is compensated, so that the
/// forward is unchanged.
struct Merton {
  BlackScholes diffusion{};
  Expression intensity = missing;
  Expression jump_mean = 0;
  Expression jump_vol = missing;

  [[nodiscard]] Market market() const;
};

/// The values of `Vanilla::kind`: the payoff is max(kind * (spot - strike), 0).
inline constexpr double call = 1;
inline constexpr double put = -1;

enum class Exercise : std::uint8_t { european, american };

struct Vanilla {
  Expression kind = call;
  Expression strike = missing;
  Expression expiry = missing;
  Exercise exercise = Exercise::european;
  /// Dates before expiry on which it may also be exercised, which make it Bermudan.
  std::vector<double> exercise_times{};

  [[nodiscard]] Terms terms(const Market& market) const;
};

/// An option that is cancelled, and pays `rebate`, as soon as the spot reaches either level.
struct KnockOut {
  Vanilla option{};
  std::optional<Expression> lower{};
  std::optional<Expression> upper{};
  Expression rebate = 0;

  [[nodiscard]] Terms terms(const Market& market) const;
};

/// Combines any contract with any model.
template <class Contract, class Model>
Problem problem(const Contract& contract, const Model& model) {
  const Market market = model.market();
  return {contract.terms(market), market.dynamics};
}

}  // namespace fdprice
