// The functions that register each file's bindings in the module.
#pragma once

#include <pybind11/pybind11.h>

namespace fdprice::bindings {

void bind_solutions(pybind11::module_& module);
void bind_implied(pybind11::module_& module);
void bind_trade(pybind11::module_& module);
void bind_trade_key(pybind11::module_& module);
void bind_schemes(pybind11::module_& module);
void bind_lattice(pybind11::module_& module);
void bind_table_cells(pybind11::module_& module);
void bind_discretisation(pybind11::module_& module);
void bind_forward(pybind11::module_& module);
void bind_fitting(pybind11::module_& module);

}  // namespace fdprice::bindings
