// Binds pricing on the lattice and on the binomial tree.
#include "fdprice/lattice.hpp"

#include "gil.hpp"
#include "module.hpp"
#include "result_arrays.hpp"

namespace fdprice::bindings {
namespace {

constexpr auto discounting_names = std::to_array<std::string_view>({"continuous", "simple"});
constexpr auto rule_names = std::to_array<std::string_view>({"cox_ross_rubinstein", "jarrow_rudd"});

TreeMethod convert_tree_method(py::handle method) {
  if (py::hasattr(method, "dt")) {
    return Lattice{method.attr("dt").cast<double>(),
                   parse_enum<Discounting>(method.attr("discounting"), discounting_names),
                   method.attr("smooth").cast<bool>()};
  }
  return Binomial{method.attr("steps").cast<std::int64_t>(),
                  parse_enum<Binomial::Rule>(method.attr("rule"), rule_names)};
}

py::tuple price_on_tree(py::handle method, py::handle request, std::size_t rows,
                        py::function flatten) {
  const TreeMethod tree = convert_tree_method(method);
  Converter converter(std::move(flatten));
  const Problem problem = converter.convert_problem(request.attr("problem"));
  const Options options = converter.convert_options(request);
  ResultArrays arrays(problem, options, rows);
  const auto store = [&](std::size_t row, const Result& result) { arrays.store(row, result); };
  {
    const WithoutGil released;
    price_on(tree, problem, rows, store, options);
  }
  return arrays.to_tuple();
}

py::list inspect_tree(py::handle method, py::handle request) {
  Converter converter;
  const Problem problem = converter.convert_problem(request.attr("problem"));
  py::list slices;
  for (const TreeSlice& slice :
       inspect(convert_tree_method(method), problem, converter.convert_options(request))) {
    const py::array_t<std::int32_t> branches(std::ssize(slice.branches), slice.branches.data());
    slices.append(py::make_tuple(slice.time, to_array(slice.levels), to_array(slice.rates),
                                 to_array(slice.values), branches, to_array(slice.probabilities)));
  }
  return slices;
}

}  // namespace

void bind_lattice(py::module_& module) {
  module.def("price_on_tree", &price_on_tree, py::arg("method"), py::arg("request"),
             py::arg("rows"), py::arg("flatten"));
  module.def("inspect_tree", &inspect_tree, py::arg("method"), py::arg("request"));
}

}  // namespace fdprice::bindings
