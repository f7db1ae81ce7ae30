// Guards that release and acquire Python's global interpreter lock (GIL).
#pragma once

#include <pybind11/gil_simple.h>
#include <pybind11/pybind11.h>

namespace fdprice::bindings {

using WithoutGil = pybind11::gil_scoped_release_simple;

/// Calls PyGILState_Ensure, which blocks a worker thread once Python is finalizing. pybind11's
/// default guard would instead create a thread state for an interpreter that may be freed.
using WithGil = pybind11::gil_scoped_acquire_simple;

}  // namespace fdprice::bindings
