// The pricing entry points. Calls are re-entrant and share no state. Invalid input throws
// std::invalid_argument.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "fdprice/method.hpp"
#include "fdprice/problem.hpp"
#include "fdprice/result.hpp"

namespace fdprice {

namespace detail {
class Engine;
}

/// Reusable working memory. A single-threaded batch allocates nothing if its workspace has already
/// priced a similar one. Only one call at a time may use it.
class Workspace {
 public:
  Workspace();
  ~Workspace();
  Workspace(Workspace&&) noexcept;
  Workspace& operator=(Workspace&&) noexcept;

  [[nodiscard]] detail::Engine& pricer() { return *engine_; }

 private:
  std::unique_ptr<detail::Engine> engine_;
};

/// The values of `Expression::input`.
struct Inputs {
  /// Gives one input a value for each row of a batch. The values are not copied.
  struct Column {
    int input = 0;
    std::span<const double> values{};
  };
  /// Defines an input as a formula of other inputs, which is evaluated once per row.
  struct Derived {
    int input = 0;
    Expression formula{};
  };
  std::vector<double> values{};
  std::vector<Column> columns{};
  /// In evaluation order. The entries are not copied.
  std::span<const Derived> derived{};
};

/// The derivative of the price by an input. With one factor, no jumps and the default method, all
/// of them come from one adjoint sweep. Otherwise the input is bumped on the same grids.
struct Derivative {
  int input = 0;
  /// The sizes of the upward and downward bumps. One of the two may be zero.
  Expression up = 1e-4;
  Expression down = 1e-4;
};

/// Absolute tolerances for the Greeks. A result converges only if it meets all those that are set.
struct GreekTolerances {
  std::optional<Expression> delta{};
  std::optional<Expression> gamma{};
  std::optional<Expression> theta{};
  /// Parallel to `Options::sensitivities` and `Options::derivatives`, but may be shorter.
  std::vector<std::optional<Expression>> sensitivities{};
  std::vector<std::optional<Expression>> derivatives{};
};

/// Maps results back from the problem's coordinates and units to the user's: V(x) = unit(x)
/// W(coordinates(x)), where W is the solution of the problem.
struct CoordinateTransform {
  /// A function of the user's factors at today's point, with its first and second derivatives.
  struct Jet {
    Expression value{};
    std::vector<Expression> gradient{};
    std::vector<std::vector<Expression>> hessian{};
  };
  Jet unit{};
  std::vector<Jet> coordinates{};
};

struct Options {
  /// The absolute tolerance, in the price's units. Defaults to 1e-5 of `Terms::scale`.
  std::optional<Expression> tol{};
  FiniteDifference method{};
  std::vector<Sensitivity> sensitivities{};
  /// The maximum thread count, on which results do not depend. With 1, no thread is started.
  int threads = 1;
  /// Called on the calling thread every few milliseconds of work. It may throw to stop the solve.
  std::function<void()> poll{};
  Workspace* workspace = nullptr;
  Inputs inputs{};
  std::vector<Derivative> derivatives{};
  GreekTolerances greek_tols{};
  /// Applied in order. `tol` is in the problem's units, and the Greeks' tolerances in the user's.
  std::vector<CoordinateTransform> transforms{};
};

Result price(const Problem& problem, const Options& options = {});

/// Prices a batch: `results[i]` takes row i of every column in the problem.
void price(const Problem& problem, std::span<Result> results, const Options& options = {});

/// Prices a batch. Calls `receive` with each result, in any order and from any of the threads.
void price(const Problem& problem, std::size_t rows,
           const std::function<void(std::size_t row, const Result&)>& receive,
           const Options& options = {});

/// Prices `problem`, and also returns the values on the finest grid.
Solution solve(const Problem& problem, const Options& options = {});

/// Returns "avx2" or "baseline". The environment variable FDPRICE_INSTRUCTIONS sets an upper limit.
std::string_view instruction_set();

}  // namespace fdprice
