// Built-in interest-rate models and bonds. Any `Expression` in them may be a column.
#pragma once

#include <vector>

#include "fdprice/products.hpp"

namespace fdprice {

/// dr = kappa (theta - r) dt + sigma r^alpha dW, from r = `rate`. The market price of risk is
/// risk_premium r^alpha. An `alpha` of 1 is Courtadon's model.
struct CKLS {
  Expression rate = missing;
  Expression kappa = missing;
  Expression theta = missing;
  Expression sigma = missing;
  double alpha = 0;
  Expression risk_premium = 0;

  [[nodiscard]] Market market() const;
};

/// `CKLS` with an alpha of 0, where rates may be negative.
struct Vasicek {
  Expression rate = missing;
  Expression kappa = missing;
  Expression theta = missing;
  Expression sigma = missing;
  Expression risk_premium = 0;

  [[nodiscard]] Market market() const {
    return CKLS{rate, kappa, theta, sigma, 0, risk_premium}.market();
  }
};

/// `CKLS` with an alpha of 1/2. Feller's condition may fail.
struct CIR {
  Expression rate = missing;
  Expression kappa = missing;
  Expression theta = missing;
  Expression sigma = missing;
  Expression risk_premium = 0;

  [[nodiscard]] Market market() const {
    return CKLS{rate, kappa, theta, sigma, 0.5, risk_premium}.market();
  }
};

/// dr = (theta(t) - kappa r) dt + sigma dW, with theta(t) fitted to today's curve. The factor is
/// the short rate minus its expected path. The Greek theta holds that factor fixed, not the forward
/// rates.
struct HullWhite {
  /// Today's instantaneous forward rates: a number, or a formula of time.
  Expression forward = 0;
  Expression kappa = 0;
  Expression sigma = missing;

  [[nodiscard]] Market market() const;
};

/// The value of `Bond::frequency` for a coupon that is paid continuously.
inline constexpr int continuously = 0;

/// A fixed-coupon bond. Its value is the dirty price.
struct Bond {
  double maturity = missing;
  Expression face = 100;
  /// The annual coupon rate, as a fraction of `face`.
  Expression coupon = 0;
  /// Coupons per year, counted back from maturity. A coupon dated today is treated as paid.
  int frequency = 2;

  [[nodiscard]] Terms terms(const Market& market) const;
};

/// The strike is a clean price: accrued interest is paid on top.
struct BondOption {
  Expression kind = call;
  Expression strike = missing;
  double expiry = missing;
  Bond bond{};
  Exercise exercise = Exercise::european;

  [[nodiscard]] Terms terms(const Market& market) const;
};

}  // namespace fdprice
