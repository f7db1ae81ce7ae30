#include "module.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The compiled core of fdprice. Private: use the fdprice package.";
  fdprice::bindings::bind_solutions(module);
  fdprice::bindings::bind_trade(module);
  fdprice::bindings::bind_trade_key(module);
  fdprice::bindings::bind_schemes(module);
  fdprice::bindings::bind_implied(module);
  fdprice::bindings::bind_lattice(module);
  fdprice::bindings::bind_table_cells(module);
  fdprice::bindings::bind_discretisation(module);
  fdprice::bindings::bind_fitting(module);
  fdprice::bindings::bind_forward(module);
}
