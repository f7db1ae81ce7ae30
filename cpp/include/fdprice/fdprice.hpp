// The whole public interface.
#pragma once

#include "fdprice/curves.hpp"          // IWYU pragma: export
#include "fdprice/discretisation.hpp"  // IWYU pragma: export
#include "fdprice/expression.hpp"      // IWYU pragma: export
#include "fdprice/forward.hpp"         // IWYU pragma: export
#include "fdprice/greeks.hpp"          // IWYU pragma: export
#include "fdprice/lattice.hpp"         // IWYU pragma: export
#include "fdprice/method.hpp"          // IWYU pragma: export
#include "fdprice/price.hpp"           // IWYU pragma: export
#include "fdprice/pricer.hpp"          // IWYU pragma: export
#include "fdprice/problem.hpp"         // IWYU pragma: export
#include "fdprice/products.hpp"        // IWYU pragma: export
#include "fdprice/rates.hpp"           // IWYU pragma: export
#include "fdprice/result.hpp"          // IWYU pragma: export
