#include "fdprice/greeks.hpp"

#include <utility>

#include "core/require.hpp"

namespace fdprice {
namespace {

/// Returns (sqrt(variance) + shift)^2, in a form that is exactly `variance` when `shift` is zero.
Expression with_root_shifted(const Expression& variance, const Expression& shift) {
  return variance + shift * (2 * sqrt(variance) + shift);
}

template <class Model>
Model with_short_rate_shifted(Model model, const Shifts& shifts) {
  model.sigma = model.sigma + shifts.vol;
  model.rate = model.rate + shifts.rate;
  return model;
}

}  // namespace

BlackScholes shifted(BlackScholes model, const Shifts& shifts) {
  model.vol = model.vol + shifts.vol;
  model.rate = model.rate + shifts.rate;
  return model;
}

Merton shifted(Merton model, const Shifts& shifts) {
  model.diffusion = shifted(std::move(model.diffusion), shifts);
  return model;
}

Heston shifted(Heston model, const Shifts& shifts) {
  model.v0 = with_root_shifted(model.v0, shifts.vol);
  model.rate = model.rate + shifts.rate;
  return model;
}

HullWhite shifted(HullWhite model, const Shifts& shifts) {
  model.sigma = model.sigma + shifts.vol;
  model.forward = model.forward + shifts.rate;
  return model;
}

CKLS shifted(CKLS model, const Shifts& shifts) {
  return with_short_rate_shifted(std::move(model), shifts);
}

Vasicek shifted(Vasicek model, const Shifts& shifts) {
  return with_short_rate_shifted(std::move(model), shifts);
}

CIR shifted(CIR model, const Shifts& shifts) {
  return with_short_rate_shifted(std::move(model), shifts);
}

Shifts ask_for_vega_and_rho(Options& options) {
  const auto add_input = [&options] {
    const auto input = static_cast<int>(options.inputs.values.size());
    options.inputs.values.push_back(0);
    options.derivatives.push_back({.input = input});
    return Expression::input(input);
  };
  return {.vol = add_input(), .rate = add_input()};
}

ResultWithGreeks::ResultWithGreeks(Result result) : Result(std::move(result)) {
  const std::size_t count = derivatives.size();
  detail::require(count >= 2 && errors.derivatives.size() == count,
                  "result must hold the derivatives that ask_for_vega_and_rho asks for");
  vega = derivatives[count - 2];
  rho = derivatives[count - 1];
  vega_error = errors.derivatives[count - 2];
  rho_error = errors.derivatives[count - 1];
}

}  // namespace fdprice
