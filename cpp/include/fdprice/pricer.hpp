// Trades that are compiled once and priced many times, with new values for their named inputs.
// Python's `fdprice.compile` builds one from any contract and model, and saves it for C++ to load.
#pragma once

#include <cmath>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "fdprice/price.hpp"

namespace fdprice {

/// Thrown if new inputs would change the structure of the compiled contract or model.
class FormChanged : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// A trade as plain data.
struct TradeDefinition {
  /// The trade's value is the sum of its parts' values; most trades have one part. The `inputs`,
  /// `threads`, `poll` and `workspace` of a part's `options` are ignored.
  struct Part {
    Problem problem{};
    Options options{};
  };

  /// A name for `size` consecutive inputs.
  struct Name {
    std::string name{};
    int first = 0;
    int size = 1;
    /// Whether the input is a list, such as a curve, rather than one number per row.
    bool list = false;
    /// The coordinates of the list's entries, such as a curve's times. Pricing does not use them.
    std::vector<double> pillars{};
    /// The minimum allowed value of each entry.
    double least = -HUGE_VAL;
    /// An entry of greater magnitude is probably a percentage. Python warns of it; pricing does not
    /// use it.
    std::optional<double> percentage_threshold{};
  };

  /// A condition on the inputs: `holds` must be 1.
  struct Check {
    Expression holds{};
    /// The error text. ", but is " and the value of `shown` are appended to it.
    std::string message{};
    Expression shown{};
    /// Whether a violation throws `FormChanged` rather than std::invalid_argument.
    bool guards_form = false;
  };

  /// An input that has its own value in each row.
  struct Column {
    int input = 0;
    std::vector<double> values{};
  };

  std::vector<Part> parts{};
  /// The compiled value of every input.
  std::vector<double> values{};
  std::vector<Column> columns{};
  std::vector<Inputs::Derived> derived{};
  /// The shape of the batch, whose rows are in row-major order. Empty for a single trade.
  std::vector<std::size_t> shape{};
  std::vector<Name> names{};
  std::vector<Check> checks{};
  /// The names of the parts' sensitivities, and then of their derivatives.
  std::vector<std::string> greeks{};
  /// The name of the change of coordinates.
  std::string transform = "none";
  /// Whether to reuse the grids of the compiled inputs, which makes prices smooth in the inputs.
  bool frozen = false;
  /// Whether the trade's value is known to be nonnegative although its parts' formulas do not show
  /// that, as for a call that is priced as a put plus a forward. A negative sum is then set to
  /// zero.
  std::optional<bool> nonnegative{};
};

/// The threads, poll callback and workspace of a call: see `Options`.
struct Resources {
  int threads = 1;
  std::function<void()> poll{};
  Workspace* workspace = nullptr;
};

/// A validated `TradeDefinition`. It is immutable, so threads may share one.
class CompiledTrade {
 public:
  /// A frozen trade is priced here, to find its grids.
  explicit CompiledTrade(TradeDefinition definition, const Resources& resources = {});
  ~CompiledTrade();

  /// Parses the output of `to_json`. Any other text throws std::invalid_argument.
  static std::shared_ptr<const CompiledTrade> from_json(std::string_view text,
                                                        const Resources& resources = {});
  /// Throws std::invalid_argument if a formula contains an `Expression::call` or an
  /// `Expression::column`, or if the text would be too large to load.
  [[nodiscard]] std::string to_json() const;

  [[nodiscard]] const TradeDefinition& definition() const { return definition_; }
  /// The compiled input values.
  [[nodiscard]] const Inputs& inputs() const { return inputs_; }
  [[nodiscard]] std::size_t rows() const { return rows_; }

  /// A request for `rows` rows of one trade. Row i of a frozen batch uses the grids of row i %
  /// rows().
  struct Call {
    const CompiledTrade* trade = nullptr;
    const Inputs* inputs = nullptr;
    std::size_t rows = 1;
  };
  using Receiver = std::function<void(std::size_t call, std::size_t row, const Result&)>;

  /// Prices different trades together, so that they share the SIMD lanes and the threads. Calls
  /// `receive` in any order and from any of the threads.
  static void price(std::span<const Call> calls, const Receiver& receive,
                    const Resources& resources = {});

 private:
  struct Prepared;

  void check(const Inputs& inputs, std::size_t rows, std::vector<double>& scratch) const;

  TradeDefinition definition_;
  Inputs inputs_;
  std::size_t rows_ = 1;
  std::unique_ptr<Prepared> prepared_;
};

/// A compiled trade, with its current inputs and its working memory. One thread at a time may use
/// it; give another thread `Pricer(pricer.trade())`. After warm-up, a single-threaded call
/// allocates nothing. Invalid input throws std::invalid_argument, which names the input.
class Pricer {
 public:
  explicit Pricer(std::shared_ptr<const CompiledTrade> trade);

  static Pricer load(const std::filesystem::path& path);
  /// Saves the trade as it was compiled.
  void save(const std::filesystem::path& path) const;

  /// `value` persists until it is set again. It is validated when the trade is priced.
  Pricer& set(std::string_view name, double value);
  /// Sets a list input: the levels of a curve, a table in row-major order, or dividend amounts. For
  /// a scalar input, sets one value per row of a batch. `values` is copied.
  Pricer& set(std::string_view name, std::span<const double> values);
  /// Gives every input its compiled value.
  Pricer& reset();

  /// Prices a single trade. The reference, like the span from `prices`, is valid until the next
  /// call.
  const Result& price();
  /// Prices a batch, and returns one result per row.
  std::span<const Result> prices();

  /// Return the compiled Greek `name` of `result`, such as "vega", and the estimate of its error.
  [[nodiscard]] double greek(const Result& result, std::string_view name) const;
  [[nodiscard]] double greek_error(const Result& result, std::string_view name) const;

  [[nodiscard]] const std::shared_ptr<const CompiledTrade>& trade() const { return trade_; }

  /// The maximum number of threads.
  int threads = 1;
  /// Called every few milliseconds of work. It may throw to stop the solve.
  std::function<void()> poll{};

 private:
  [[nodiscard]] const TradeDefinition::Name& find(std::string_view name) const;
  [[nodiscard]] std::size_t find_greek(std::string_view name) const;
  [[nodiscard]] std::size_t gather_columns();

  std::shared_ptr<const CompiledTrade> trade_;
  Inputs inputs_;
  /// For each input, its value in each row. Empty for an input that has one value for all rows.
  std::vector<std::vector<double>> columns_;
  std::vector<Result> results_;
  Workspace workspace_;
};

}  // namespace fdprice
