// Binds compiled trades: the only path from Python to the backward solver's prices.
#include <pybind11/stl.h>

#include "module.hpp"
#include "planning/plan.hpp"
#include "result_arrays.hpp"
#include "serialization/file_format.hpp"
#include "workspace.hpp"

namespace fdprice::bindings {
namespace {

using Call = CompiledTrade::Call;
using Column = py::array_t<double, py::array::c_style | py::array::forcecast>;

/// Prices `calls` together with the GIL released, and returns the result arrays of each.
py::list price_calls(std::span<const Call> calls, int threads) {
  std::vector<ResultArrays> outputs;
  outputs.reserve(calls.size());
  for (const Call& call : calls) {
    const auto& [problem, options] = call.trade->definition().parts.front();
    outputs.emplace_back(problem, options, call.rows);
  }
  BorrowedWorkspace workspace;
  const auto store = [&](std::size_t call, std::size_t row, const Result& result) {
    outputs[call].store(row, result);
    workspace.record_size(result);
  };
  {
    const WithoutGil released;
    CompiledTrade::price(calls, store, workspace.make_resources(threads));
  }
  py::list tuples;
  for (const ResultArrays& arrays : outputs) tuples.append(arrays.to_tuple());
  return tuples;
}

/// A compiled trade that a Python object owns. Several threads may call it at once.
class Trade {
 public:
  explicit Trade(std::shared_ptr<const CompiledTrade> trade,
                 std::shared_ptr<Converter> converter = {})
      : converter_(std::move(converter)), trade_(std::move(trade)) {
    for (const TradeDefinition::Name& name : trade_->definition().names) {
      if (!name.list) scalar_inputs_.push_back(name.first);
    }
  }

  /// Compiles a reusable trade. `interface` is a `TradeInterface` of protocol/_problem.py.
  static Trade compile(py::handle request, py::handle interface, py::function flatten) {
    const auto converter = std::make_shared<Converter>(std::move(flatten));
    TradeDefinition definition = converter->convert_trade(request, interface);
    const Resources resources{get_attribute<"threads">(request).cast<int>(), check_signals};
    const auto make = [&] {
      const WithoutGil released;
      return std::make_shared<const CompiledTrade>(std::move(definition), resources);
    };
    return Trade(make(), converter);
  }

  /// Compiles `rows` rows with no named inputs. The trade refers to the arrays of `request`.
  static Trade compile_batch(py::handle request, std::size_t rows, py::function flatten) {
    const auto converter = std::make_shared<Converter>(std::move(flatten));
    TradeDefinition definition = converter->convert_trade(request);
    definition.shape = {rows};
    const Options& options = definition.parts.front().options;
    definition.greeks.resize(options.sensitivities.size() + options.derivatives.size());
    return Trade(std::make_shared<const CompiledTrade>(std::move(definition)), converter);
  }

  /// Prices each of `trades` at its compiled inputs. They share the SIMD lanes and the threads.
  static py::list price_trades(const py::list& trades, int threads) {
    std::vector<Call> calls;
    for (const py::handle each : trades) {
      const CompiledTrade& trade = *each.cast<const Trade&>().trade_;
      calls.push_back({&trade, &trade.inputs(), trade.rows()});
    }
    return price_calls(calls, threads);
  }

  static Trade from_json(const py::bytes& bytes) {
    const std::string_view text(bytes);
    const auto read = [&] {
      const WithoutGil released;
      return CompiledTrade::from_json(text, {.poll = check_signals});
    };
    return Trade(read());
  }

  /// `values` has an entry for each input, and `columns` overrides those that vary by row.
  [[nodiscard]] py::object price(std::vector<double> values,
                                 const std::vector<std::pair<int, Column>>& columns,
                                 std::size_t rows, int threads) const {
    Inputs inputs{std::move(values), {}, trade_->inputs().derived};
    for (const auto& [input, column] : columns) {
      inputs.columns.push_back({input, {column.data(), static_cast<std::size_t>(column.size())}});
    }
    const Call call{trade_.get(), &inputs, rows};
    return price_calls({&call, 1}, threads)[0];
  }

  /// Prices a single trade, given a float for each name that is not a list. Returns None if
  /// `scalars` holds anything else, or if the trade is a batch.
  [[nodiscard]] py::object price_scalars(const py::tuple& scalars, int threads) const {
    if (scalars.size() != scalar_inputs_.size() || !trade_->definition().shape.empty())
      return py::none();
    Inputs inputs = trade_->inputs();
    for (std::size_t i = 0; i < scalar_inputs_.size(); ++i) {
      PyObject* number = PyTuple_GetItem(scalars.ptr(), static_cast<py::ssize_t>(i));
      if (!PyFloat_CheckExact(number)) return py::none();
      inputs.values[scalar_inputs_[i]] = PyFloat_AsDouble(number);
    }
    const Call call{trade_.get(), &inputs, 1};
    BorrowedWorkspace workspace;
    Result result_copy;
    {
      const WithoutGil released;
      CompiledTrade::price(
          {&call, 1}, [&](std::size_t, std::size_t, const Result& result) { result_copy = result; },
          workspace.make_resources(threads));
    }
    workspace.record_size(result_copy);
    const auto& [problem, options] = trade_->definition().parts.front();
    return to_result_tuples({problem, options}, result_copy);
  }

  /// Returns the trade's interface: see `_core.pyi`.
  [[nodiscard]] py::tuple describe() const {
    const TradeDefinition& trade = trade_->definition();
    py::list names;
    for (const auto& name : trade.names) {
      names.append(py::make_tuple(name.name, name.first, name.size, name.list, name.pillars,
                                  name.least, name.percentage_threshold));
    }
    const py::dict columns;
    for (const auto& [input, values] : trade.columns) columns[py::int_(input)] = to_array(values);
    const bool has_fixed_grid = detail::has_fixed_grid(trade.parts.front().options.method);
    return py::make_tuple(names, trade.values, columns, py::tuple(py::cast(trade.shape)),
                          trade.greeks, trade.transform, trade.frozen, has_fixed_grid);
  }

  [[nodiscard]] std::string to_json() const { return trade_->to_json(); }

 private:
  /// Keeps alive the Python functions that formulas call.
  std::shared_ptr<Converter> converter_;
  std::shared_ptr<const CompiledTrade> trade_;
  std::vector<int> scalar_inputs_;
};

}  // namespace

void bind_trade(py::module_& module) {
  py::register_exception<FormChanged>(module, "FormChangedError", PyExc_ValueError);
  module.attr("MAX_FILE_BYTES") = detail::max_file_bytes;
  module.def("price_trades", &Trade::price_trades, py::arg("trades"), py::arg("threads"));
  py::class_<Trade>(module, "Trade")
      .def(py::init(&Trade::compile), py::arg("request"), py::arg("interface"), py::arg("flatten"))
      .def_static("compile_batch", &Trade::compile_batch)
      .def_static("from_json", &Trade::from_json)
      .def("to_json", &Trade::to_json)
      .def("describe", &Trade::describe)
      .def("price", &Trade::price)
      .def("price_scalars", &Trade::price_scalars);
}

}  // namespace fdprice::bindings
