// The state machine of the implied-volatility search for one quote.
#pragma once

#include <variant>

#include "pricing/implied/black_start.hpp"
#include "pricing/implied/scan.hpp"
#include "pricing/implied/secant.hpp"

namespace fdprice::detail {

/// Uses reverse communication: it requests one trial solve at a time, so that the caller can price
/// the trials of many quotes as one batch, by any method.
class VolSearch {
 public:
  VolSearch(const Quote& quote, const BlackOption& option);
  /// For any contract. If two volatilities match, finds the first in a scan outward from
  /// `initial_vol`.
  VolSearch(const Quote& quote, double initial_vol);

  /// Null until the search has ended.
  [[nodiscard]] const SearchResult* get_result() const {
    return std::get_if<SearchResult>(&stage_);
  }
  [[nodiscard]] Trial get_trial() const;
  /// Records the `value` of `get_trial()`, and the estimate of its `error`.
  void record_trial(double value, double error);

 private:
  void start_search(const Quote& quote, const SearchStart& search_start);

  std::variant<SearchResult, Scan, Secant> stage_ = SearchResult{Outcome::missing};
};

}  // namespace fdprice::detail
