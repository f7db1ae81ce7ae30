"""The spread that reproduces a price: over the discount rate, or as a credit spread."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._engine import _run
from fdprice._engine._pricing import check_method, check_trade
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._inputs._frames import require_equal_indexes
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._methods._finite_difference import Method
from fdprice._results._result import ConvergenceWarning, Result
from fdprice.models._jump_to_default import JumpToDefault
from fdprice.protocol import Bump, Contract, Dynamics, Model

# The search range. `_MAX_SPREAD` discounts a payment in one week by 10%.
_MIN_SPREAD, _MAX_SPREAD = -0.5, 5.0
# A Newton step is limited to the larger of this and the magnitude of the current spread.
_MIN_STEP_LIMIT = 0.02
_MAX_ITERATIONS = 60
_BUMP = 1e-5
# Newton's last step leaves an error of about the duration times its square.
_STEP_TOLERANCE = 1e-6
# With a duration below this many years, which is an hour, the price does not determine the spread.
_MIN_DURATION = 1e-4


class _WithSpread(Record, Model):
    """`model` with `spread` added to its discount rate. Its floating rates are unchanged."""

    _min_spread = _MIN_SPREAD

    model: Model
    spread: Number

    def __init__(self, model: Model, spread: Number) -> None:
        self._set_fields(model=model, spread=spread)

    def dynamics(self) -> Dynamics:
        dynamics = self.model.dynamics()
        return dynamics.replace(
            discount_rate=dynamics.discount_rate + self.spread,
            basis=lambda time: (
                np.exp(-self.spread * time) * (dynamics.basis(time) if dynamics.basis else 1.0)
            ),
        )

    def bump(self, greek: str) -> Bump:
        up, down = (self.replace(spread=self.spread + x) for x in (_BUMP, -_BUMP))
        return Bump(up, down, 2 * _BUMP)


class _WithCreditSpread(_WithSpread):
    """`model` with the constant hazard at which a credit default swap's fair spread is `spread`."""

    model: JumpToDefault
    _min_spread = 0.0

    def dynamics(self) -> Dynamics:
        hazard = self.spread / (1 - self.model.recovery)
        return self.model._replace_unchecked(hazard=hazard).dynamics()


def _choose_spread_model(kind: str, model: Model) -> type[_WithSpread]:
    if _checks.check_choice("kind", kind, ("discount", "credit")) == "discount":
        return _WithSpread
    if not isinstance(model, JumpToDefault):
        raise TypeError(
            f"model must be a JumpToDefault for kind='credit', but is {type(model).__name__}"
        )
    _checks.check_condition("model.recovery", model.recovery, model.recovery < 1, "below 1")
    return _WithCreditSpread


@require_equal_indexes
def implied_spread(
    contract: Contract,
    model: Model,
    price: ArrayLike,
    *,
    kind: str = "discount",
    tol: ArrayLike | None = None,
    method: Method | None = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Any:
    """The constant, continuously compounded spread over the discount rate that gives `price`.

    Args:
        contract: What is priced, such as a `Vanilla`.
        model: What it is priced under, such as a `BlackScholes`.
        price: The dirty price, in the currency of the face, or an array of them. The contract and
            the model may be batches too.
        kind: "discount", or under `JumpToDefault` "credit": the spread s for which the constant
            hazard s / (1 - recovery), in place of the model's, gives `price`.
        tol: The error allowed in the price, in its currency. That in the spread is this over the
            price's slope by the spread, which for a bond is its price times its duration.
        method: How to solve. None chooses for you.
        threads: The maximum thread count. None means one per available core.
        as_of: Today's date, which dates need.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".

    Returns:
        A float, or an array for a batch. Where no spread from -50% (for "credit", 0) to 500% gives
        the price, one quote raises `ValueError`, and one in an array is NaN, with a
        `ConvergenceWarning`.
    """
    contract, model = check_trade(contract, model, as_of, day_count)
    check_method(method)
    spread_model = _choose_spread_model(kind, model)
    quotes = _checks.to_float_array("price", price)
    _checks.check_condition(
        "price", quotes, np.isfinite(quotes) | (np.isnan(quotes) & (quotes.ndim > 0)), "finite"
    )
    arrays = {**collect_array_shapes("contract", contract), **collect_array_shapes("model", model)}
    shape = _checks.broadcast_shapes(
        {"price": quotes.shape, "tol": np.shape(np.asarray(tol)), **arrays}
    )

    def price_at_spreads(spreads: Floats) -> Result:
        spread = spreads if spreads.ndim else float(spreads)
        return _run.price_trade(
            contract, spread_model(model, spread), tol, method, ["spread"], threads
        )

    lowest, has_fixed_grid = spread_model._min_spread, bool(method and method._has_fixed_grid)
    spreads, found, last_result = _search_spreads(
        price_at_spreads, np.broadcast_to(quotes, shape), lowest
    )
    _report_failures(found | np.isnan(quotes), quotes, last_result, has_fixed_grid, lowest)
    return np.where(found, spreads, np.nan) if spreads.ndim else float(spreads)


def _search_spreads(
    price_at_spreads: Callable[[Floats], Result], quotes: Floats, min_spread: float
) -> tuple[Floats, Any, Result]:
    """Newton's method from zero, which bisects when a step would leave the bracket.

    Where the slope is zero, as when a bond is called at once, the price is assumed to decrease at
    larger spreads. SciPy's solvers would not do: they cannot stop each row at its own price error.
    """
    spreads = np.zeros(quotes.shape)
    low, high = np.full(quotes.shape, min_spread), np.full(quotes.shape, _MAX_SPREAD)
    roots, found = spreads, np.zeros(quotes.shape, bool)
    done = np.isnan(quotes)
    for _ in range(_MAX_ITERATIONS):
        result = price_at_spreads(spreads)
        residual, slope = result.value - quotes, np.asarray(result.sensitivities["spread"])
        has_slope = np.abs(slope) > _MIN_DURATION * np.abs(result.value)
        step = np.where(
            has_slope, -residual / np.where(has_slope, slope, 1.0), np.copysign(np.inf, residual)
        )
        converged_now = (
            ~done
            & has_slope
            & ((np.abs(step) < _STEP_TOLERANCE) | (np.abs(residual) <= result.error))
        )
        roots, found = np.where(converged_now, spreads + step, roots), found | converged_now
        low, high = np.where(step > 0, spreads, low), np.where(step < 0, spreads, high)
        done = done | converged_now | (high - low < _STEP_TOLERANCE)
        if done.all():
            break
        step_limit = np.maximum(np.abs(spreads), _MIN_STEP_LIMIT)
        trial = spreads + np.clip(step, -step_limit, step_limit)
        trial = np.where((trial > low) & (trial < high), trial, (low + high) / 2)
        spreads = np.where(done, spreads, trial)
    return np.maximum(roots, min_spread), found, result


def _report_failures(
    is_resolved: Any, quotes: Floats, last_result: Result, has_fixed_grid: bool, min_spread: float
) -> None:
    range_text = f"a spread from {min_spread:.0%} to {_MAX_SPREAD:.0%}"
    if not np.ndim(is_resolved) and not is_resolved:
        raise ValueError(
            f"price must be one that {range_text} gives and determines, but is {quotes}: "
            f"the nearest value is {last_result.value:.6g}"
        )
    if not np.all(is_resolved):
        message = (
            f"{np.sum(~is_resolved)} of {is_resolved.size} prices are not given by {range_text}"
        )
        warnings.warn(f"{message}, and their spreads are NaN", ConvergenceWarning, stacklevel=3)
    elif not (has_fixed_grid or np.all(last_result.converged)):
        message = (
            f"tol was not met: the price's estimated error is up to {np.max(last_result.error):.1e}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
