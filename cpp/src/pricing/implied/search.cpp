#include "pricing/implied/search.hpp"

#include <algorithm>

namespace fdprice::detail {
namespace {

// The solver's first grids meet this multiple of the default tolerance, so a looser one saves
// nothing.
constexpr double max_tolerance_ratio = 200;
// At the default price tolerance, the volatility is accurate to a tenth of a percentage point.
constexpr double default_vol_tol = 1e-3;
// The price tolerance is divided by at most this to meet `vol_tol`, since the cost grows almost in
// proportion.
constexpr double max_tolerance_reduction = 256;

}  // namespace

Quote::Quote(double quoted_price, double requested_tol, double default_tol)
    : price(quoted_price), tol(requested_tol) {
  const double tolerance_ratio = std::max(tol / default_tol, 1.0);
  max_tol = std::max(max_tolerance_ratio * default_tol, tol);
  min_tol = std::min(default_tol * tolerance_ratio / max_tolerance_reduction, tol);
  vol_tol = default_vol_tol * tolerance_ratio;
}

VolSearch::VolSearch(const Quote& quote, const BlackOption& option) {
  if (std::isfinite(quote.price)) start_search(quote, estimate_from_black(quote, option));
}

VolSearch::VolSearch(const Quote& quote, double initial_vol) {
  if (std::isfinite(quote.price)) stage_.emplace<Scan>(quote, initial_vol);
}

void VolSearch::start_search(const Quote& quote, const SearchStart& search_start) {
  if (const auto* start = std::get_if<SecantStart>(&search_start)) {
    stage_ = Secant(quote, *start);
  } else {
    stage_ = std::get<SearchResult>(search_start);
  }
}

Trial VolSearch::get_trial() const {
  const auto* scan = std::get_if<Scan>(&stage_);
  return scan != nullptr ? scan->get_trial() : std::get<Secant>(stage_).get_trial();
}

void VolSearch::record_trial(double value, double error) {
  if (auto* scan = std::get_if<Scan>(&stage_)) {
    if (const std::optional<SearchStart> search_start = scan->record_trial(value, error))
      start_search(scan->quote(), *search_start);
  } else if (const std::optional<SearchResult> end =
                 std::get<Secant>(stage_).record_trial(value, error)) {
    stage_ = *end;
  }
}

}  // namespace fdprice::detail
