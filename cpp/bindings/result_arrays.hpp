// Converts results to NumPy arrays, or for a single trade to tuples.
#pragma once

#include <utility>

#include "converter.hpp"
#include "fdprice/scheme.hpp"
#include "refinement/coordinates.hpp"

namespace fdprice::bindings {

/// The order of a result's fields, as `_engine/_unpacking.py` reads them.
struct ResultLayout {
  ResultLayout(const Problem& problem, const Options& options)
      : factors(detail::count_reported_factors(problem, options)),
        axes(problem.dynamics.factors.size() + problem.terms.states.size()),
        sensitivities(options.sensitivities.size()),
        derivatives(options.derivatives.size()) {}

  [[nodiscard]] std::size_t count_numbers() const {
    return 2 * (2 + factors + factors * factors + sensitivities + derivatives);
  }
  [[nodiscard]] std::size_t count_counters() const { return 4 + axes; }

  /// Visits the value and the Greeks, and then the error of each.
  template <class Visitor>
  void visit_numbers(const Result& result, Visitor visit) const {
    const auto visit_greeks = [&](const auto& greeks) {
      visit(greeks.theta);
      for (std::size_t i = 0; i < factors; ++i) visit(greeks.gradient[i]);
      for (std::size_t i = 0; i < factors * factors; ++i)
        visit(greeks.hessian[i / factors][i % factors]);
      for (std::size_t i = 0; i < sensitivities; ++i) visit(greeks.sensitivities[i]);
      for (std::size_t i = 0; i < derivatives; ++i) visit(greeks.derivatives[i]);
    };
    visit(result.value);
    visit_greeks(result);
    visit(result.error);
    visit_greeks(result.errors);
  }

  template <class Visitor>
  void visit_counters(const Result& result, Visitor visit) const {
    for (const std::int64_t count :
         {std::int64_t{result.steps}, result.node_steps, result.iterations, result.psor_iterations})
      visit(count);
    for (std::size_t i = 0; i < axes; ++i) visit(result.nodes[i]);
  }

  std::size_t factors, axes, sensitivities, derivatives;
};

/// The results of a batch, with a row for each option. Each field is one contiguous array.
class ResultArrays {
 public:
  ResultArrays(const Problem& problem, const Options& options, std::size_t rows)
      : layout_(problem, options),
        rows_(rows),
        numbers_({layout_.count_numbers(), rows}),
        counts_({layout_.count_counters(), rows}),
        converged_(static_cast<py::ssize_t>(rows)),
        number_(numbers_.mutable_data()),
        count_(counts_.mutable_data()),
        flag_(converged_.mutable_data()) {}

  /// May be called without the GIL.
  void store(std::size_t row, const Result& result) {
    layout_.visit_numbers(result, [this, index = row](double x) mutable {
      number_[std::exchange(index, index + rows_)] = x;
    });
    layout_.visit_counters(result, [this, index = row](std::int64_t x) mutable {
      count_[std::exchange(index, index + rows_)] = x;
    });
    flag_[row] = result.converged;
    if (row == 0) scheme_ = result.scheme;
  }

  [[nodiscard]] py::tuple to_tuple() const {
    return py::make_tuple(numbers_, counts_, converged_, name_of(scheme_));
  }

 private:
  ResultLayout layout_;
  std::size_t rows_;
  py::array_t<double> numbers_;
  py::array_t<std::int64_t> counts_;
  py::array_t<bool> converged_;
  double* number_;
  std::int64_t* count_;
  bool* flag_;
  Scheme scheme_ = Scheme::automatic;
};

/// One result in `ResultArrays`' layout, as Python scalars, which are much cheaper to create.
inline py::tuple to_result_tuples(const ResultLayout& layout, const Result& result) {
  const py::tuple numbers(layout.count_numbers());
  const py::tuple counts(layout.count_counters());
  layout.visit_numbers(result, [&, index = 0](double x) mutable {
    PyTuple_SetItem(numbers.ptr(), index++, PyFloat_FromDouble(x));
  });
  layout.visit_counters(result, [&, index = 0](std::int64_t x) mutable {
    PyTuple_SetItem(counts.ptr(), index++, PyLong_FromLongLong(x));
  });
  return py::make_tuple(numbers, counts, result.converged, name_of(result.scheme));
}

template <class Number>
py::array_t<Number> to_array(const std::vector<Number>& values) {
  return py::array_t<Number>(std::ssize(values), values.data());
}

}  // namespace fdprice::bindings
