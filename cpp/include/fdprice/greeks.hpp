// Vega and rho for the built-in models, in one call.
#pragma once

#include "fdprice/price.hpp"
#include "fdprice/products.hpp"
#include "fdprice/rates.hpp"

namespace fdprice {

/// Parallel shifts of a model's volatility and interest rates, at all times and levels.
struct Shifts {
  Expression vol = 0;
  Expression rate = 0;
};

/// These overloads define vega and rho. Add one in the namespace of a custom model to support both.
BlackScholes shifted(BlackScholes model, const Shifts& shifts);
Merton shifted(Merton model, const Shifts& shifts);
/// Shifts sqrt(v0) and the rate.
Heston shifted(Heston model, const Shifts& shifts);
/// Shifts `sigma` and today's forward curve.
HullWhite shifted(HullWhite model, const Shifts& shifts);
/// Shifts `sigma` and today's short rate.
CKLS shifted(CKLS model, const Shifts& shifts);
Vasicek shifted(Vasicek model, const Shifts& shifts);
CIR shifted(CIR model, const Shifts& shifts);

/// Appends two inputs of value zero to `options`, and requests the derivative by each: vega and
/// then rho, after any existing entries of `options.derivatives`.
Shifts ask_for_vega_and_rho(Options& options);

/// Vega and rho are per unit change, which is 100 percentage points.
struct ResultWithGreeks : Result {
  /// The last two derivatives of `result` must be those that `ask_for_vega_and_rho` requested.
  explicit ResultWithGreeks(Result result);

  double vega = 0;
  double rho = 0;
  /// The error estimates of `vega` and `rho`.
  double vega_error = 0;
  double rho_error = 0;
};

template <class Contract, class Model>
ResultWithGreeks price_with_greeks(const Contract& contract, const Model& model,
                                   Options options = {}) {
  static_cast<void>(model.market());  // validates the parameters while they are still constants
  const Shifts shifts = ask_for_vega_and_rho(options);
  return ResultWithGreeks(price(problem(contract, shifted(model, shifts)), options));
}

}  // namespace fdprice
