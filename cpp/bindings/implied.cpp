// Binds the implied volatility search. A Python callback prices each round of trials.
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "core/require.hpp"
#include "module.hpp"
#include "pricing/implied/search.hpp"
#include "result_arrays.hpp"

namespace fdprice::bindings {
namespace {

/// A float for all the rows, or an array with an entry for each.
class RowValues {
 public:
  RowValues(py::handle numbers, std::size_t rows) {
    if (PyFloat_Check(numbers.ptr())) {
      common_ = numbers.cast<double>();
      return;
    }
    const Array& array = array_.emplace(numbers.cast<Array>());
    detail::require(std::cmp_equal(array.size(), rows), "an array must have ", rows, " entries");
  }

  double operator[](std::size_t row) const { return array_ ? array_->data()[row] : common_; }

 private:
  using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

  double common_ = 0;
  std::optional<Array> array_;
};

std::vector<RowValues> to_row_values(const py::tuple& fields, std::size_t rows) {
  std::vector<RowValues> columns;
  for (const py::handle field : fields) columns.emplace_back(field, rows);
  return columns;
}

/// `quote` holds the arguments of `Quote`. `guess` holds a `BlackOption`'s fields, or a volatility.
std::vector<detail::VolSearch> build_searches(std::size_t rows, const py::tuple& quote,
                                              const py::tuple& guess) {
  const std::vector<RowValues> quote_fields = to_row_values(quote, rows);
  const std::vector<RowValues> guess_fields = to_row_values(guess, rows);
  std::vector<detail::VolSearch> searches;
  searches.reserve(rows);
  for (std::size_t i = 0; i < rows; ++i) {
    const detail::Quote row_quote(quote_fields.at(0)[i], quote_fields.at(1)[i],
                                  quote_fields.at(2)[i]);
    if (guess_fields.size() == 1) {
      searches.emplace_back(row_quote, guess_fields[0][i]);
    } else {
      searches.emplace_back(
          row_quote,
          detail::BlackOption{guess_fields.at(0)[i], guess_fields.at(1)[i], guess_fields.at(2)[i],
                              guess_fields.at(3)[i], guess_fields.at(4)[i], guess_fields.at(5)[i],
                              guess_fields.at(6)[i] != 0});
    }
  }
  return searches;
}

/// Each round, `price(rows, vols, tols)` returns the values and errors of the active searches.
void run_searches(std::vector<detail::VolSearch>& searches, const py::function& price) {
  std::vector<py::ssize_t> active_rows;
  std::vector<double> vols;
  std::vector<double> tols;
  while (true) {
    active_rows.clear();
    vols.clear();
    tols.clear();
    for (py::ssize_t row = 0; row < std::ssize(searches); ++row) {
      if (searches[row].get_result() != nullptr) continue;
      const auto [vol, tol] = searches[row].get_trial();
      active_rows.push_back(row);
      vols.push_back(vol);
      tols.push_back(tol);
    }
    if (active_rows.empty()) return;
    const std::vector<RowValues> results = to_row_values(
        price(to_array(active_rows), to_array(vols), to_array(tols)), active_rows.size());
    for (std::size_t i = 0; i < active_rows.size(); ++i)
      searches[active_rows[i]].record_trial(results.at(0)[i], results.at(1)[i]);
  }
}

py::tuple find_vols(std::size_t rows, const py::tuple& quote, const py::tuple& guess,
                    const py::function& price) {
  std::vector<detail::VolSearch> searches = build_searches(rows, quote, guess);
  run_searches(searches, price);

  py::array_t<double> vols(std::ssize(searches));
  py::array_t<bool> converged(std::ssize(searches));
  py::list failures;
  for (py::ssize_t row = 0; row < std::ssize(searches); ++row) {
    const auto [outcome, vol, bound, is_converged] = *searches[row].get_result();
    const bool found = outcome == detail::Outcome::found;
    vols.mutable_at(row) = found ? vol : detail::not_a_number;
    converged.mutable_at(row) = is_converged;
    if (!found) failures.append(py::make_tuple(row, static_cast<int>(outcome), bound, vol));
  }
  return py::make_tuple(vols, converged, failures);
}

}  // namespace

void bind_implied(py::module_& module) {
  module.def("find_vols", &find_vols, py::arg("rows"), py::arg("quote"), py::arg("guess"),
             py::arg("price"));
}

}  // namespace fdprice::bindings
