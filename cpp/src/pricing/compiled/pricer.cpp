#include "fdprice/pricer.hpp"

#include <algorithm>
#include <fstream>

#include "core/require.hpp"
#include "serialization/atomic_write.hpp"
#include "serialization/file_format.hpp"

namespace fdprice {
namespace {

using detail::require;

template <class Items, class NameOf>
std::string join_names(const Items& items, NameOf get_name) {
  std::string list;
  for (const auto& item : items) list += (list.empty() ? "" : ", ") + std::invoke(get_name, item);
  return list.empty() ? "none" : list;
}

}  // namespace

Pricer::Pricer(std::shared_ptr<const CompiledTrade> trade) : trade_(std::move(trade)) {
  require(trade_ != nullptr, "trade must not be null");
  reset();
}

Pricer Pricer::load(const std::filesystem::path& path) {
  std::error_code error;
  const std::uintmax_t size = std::filesystem::file_size(path, error);
  require(!error, "cannot read ", path, ": ", error.message());
  require(size <= detail::max_file_bytes, path, " is too large for a pricer: it has ", size,
          " bytes");
  std::string text(size, ' ');
  std::ifstream file(path, std::ios::binary);
  require(file.read(text.data(), static_cast<std::streamsize>(size)).good(), "cannot read ", path);
  return Pricer(CompiledTrade::from_json(text));
}

void Pricer::save(const std::filesystem::path& path) const {
  detail::write_atomically(path, trade_->to_json());
}

const TradeDefinition::Name& Pricer::find(std::string_view name) const {
  const auto& names = trade_->definition().names;
  const auto found = std::ranges::find(names, name, &TradeDefinition::Name::name);
  if (found == names.end()) {
    detail::throw_invalid_argument(name, " is not an input of this pricer. It has: ",
                                   join_names(names, &TradeDefinition::Name::name));
  }
  return *found;
}

Pricer& Pricer::set(std::string_view name, double value) {
  const TradeDefinition::Name& found = find(name);
  require(found.size == 1, name, " must be a list of ", found.size, " numbers, but is one number");
  inputs_.values[found.first] = value;
  columns_[found.first].clear();
  return *this;
}

Pricer& Pricer::set(std::string_view name, std::span<const double> values) {
  const TradeDefinition::Name& found = find(name);
  if (!found.list) {
    require(!values.empty(), name, " must not be empty");
    columns_[found.first].assign(values.begin(), values.end());
    return *this;
  }
  require(std::ssize(values) == found.size, name, " must be a list of ", found.size,
          " numbers, but has ", values.size());
  for (int i = 0; i < found.size; ++i) {
    inputs_.values[found.first + i] = values[i];
    columns_[found.first + i].clear();
  }
  return *this;
}

Pricer& Pricer::reset() {
  const TradeDefinition& definition = trade_->definition();
  inputs_ = trade_->inputs();
  columns_.resize(definition.values.size());
  for (std::vector<double>& column : columns_) column.clear();
  for (const auto& [input, values] : definition.columns) columns_[input] = values;
  return *this;
}

/// Returns the number of rows.
std::size_t Pricer::gather_columns() {
  inputs_.columns.clear();
  for (int input = 0; input < std::ssize(columns_); ++input) {
    if (!columns_[input].empty()) inputs_.columns.push_back({input, columns_[input]});
  }
  const bool is_single_trade = trade_->definition().shape.empty();
  const std::size_t rows = is_single_trade && !inputs_.columns.empty()
                               ? inputs_.columns[0].values.size()
                               : trade_->rows();
  for (const TradeDefinition::Name& name : trade_->definition().names) {
    const std::size_t column_size = name.list ? 0 : columns_[name.first].size();
    require(column_size == 0 || column_size == rows, name.name, " has ", column_size,
            " rows, but the batch has ", rows);
  }
  return rows;
}

std::span<const Result> Pricer::prices() {
  const CompiledTrade::Call call{trade_.get(), &inputs_, gather_columns()};
  if (results_.size() < call.rows) results_.resize(call.rows);
  const auto store = [this](std::size_t, std::size_t row, const Result& result) {
    results_[row] = result;
  };
  Resources resources{.threads = threads, .workspace = &workspace_};
  if (poll) resources.poll = std::cref(poll);  // a copy might allocate
  CompiledTrade::price({&call, 1}, store, resources);
  // Under a model that is fitted to a curve, theta includes the derivative by the fit time.
  constexpr std::string_view fit_theta = "fit_theta";
  if (std::ranges::count(trade_->definition().greeks, fit_theta) > 0) {
    for (Result& result : std::span(results_).first(call.rows)) {
      result.theta += greek(result, fit_theta);
      result.errors.theta += greek_error(result, fit_theta);
    }
  }
  return std::span(results_).first(call.rows);
}

const Result& Pricer::price() {
  const std::size_t rows = gather_columns();
  require(rows == 1, "price is for a single trade, but this batch has ", rows, " rows: use prices");
  return prices().front();
}

std::size_t Pricer::find_greek(std::string_view name) const {
  const auto& greeks = trade_->definition().greeks;
  const auto found = std::ranges::find(greeks, name);
  if (found == greeks.end()) {
    detail::throw_invalid_argument(name,
                                   " is not a Greek that this pricer was compiled with. It has: ",
                                   join_names(greeks, std::identity{}));
  }
  return found - greeks.begin();
}

double Pricer::greek(const Result& result, std::string_view name) const {
  const std::size_t index = find_greek(name);
  const std::size_t bumped = trade_->definition().parts[0].options.sensitivities.size();
  return index < bumped ? result.sensitivities[index] : result.derivatives.at(index - bumped);
}

double Pricer::greek_error(const Result& result, std::string_view name) const {
  const std::size_t index = find_greek(name);
  const std::size_t bumped = trade_->definition().parts[0].options.sensitivities.size();
  return index < bumped ? result.errors.sensitivities[index]
                        : result.errors.derivatives.at(index - bumped);
}

}  // namespace fdprice
