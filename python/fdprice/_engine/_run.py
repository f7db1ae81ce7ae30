"""Prices a contract under a model in the core, and converts the output to a `Result`."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdprice import _core
from fdprice._engine._alternatives import price_alternatives
from fdprice._engine._greeks import (
    FIT_THETA,
    TolLike,
    check_tol,
    has_vega_greeks,
    list_bumped_greeks,
    list_requested_greeks,
)
from fdprice._engine._problems import TransformChoice
from fdprice._engine._requests import (
    DEFAULT_METHOD,
    Flatten,
    build_problem_with_greeks,
    build_request,
    compute_batch_shape,
    resolve_thread_count,
)
from fdprice._engine._trade_cache import price_cached
from fdprice._engine._unpacking import build_result, build_solution, unpack_batch
from fdprice._inputs import _checks
from fdprice._inputs._record import Record
from fdprice._methods._finite_difference import FiniteDifference, Method
from fdprice._results._result import Result
from fdprice.models._horizon import find_rows_with_dividends
from fdprice.protocol import Contract, Market, Model
from fdprice.protocol._problem import Problem, Request
from fdprice.protocol._today import resolve_initial_observations
from fdprice.protocol._tracing import Trace
lazy from fdprice._engine._vega_greeks import price_with_vega_greeks


class PreparedBatch(NamedTuple):
    """A trade or a batch that is ready for the core."""

    request: Request
    shape: tuple[int, ...]
    greeks: Sequence[str]
    choice: TransformChoice
    market: Market

    @property
    def batch(self) -> tuple[Request, int, Flatten]:
        return self.request, math.prod(self.shape), Flatten(self.shape)

    def to_result(self, output: _core._ResultArrays) -> Result:
        return build_result(unpack_batch(output, self.shape), self.greeks, self.choice.transform)


def prepare_batch(
    contract: Contract,
    model: Model,
    tol: TolLike,
    method: Method | None,
    greeks: Iterable[str],
    threads: int | None,
    solution: bool = False,
) -> PreparedBatch:
    """Builds the request and the batch shape. `contract._split_batch()` must be empty."""
    solver, tols = method or DEFAULT_METHOD, check_tol(tol)
    names = list_requested_greeks(greeks, tols, model)
    trace = Trace() if names and type(solver) is FiniteDifference else None
    setup = build_problem_with_greeks(contract, model, names, trace)
    request, choice = build_request(
        setup, tols, names, solver, resolve_thread_count(threads), trace, solution
    )
    named = {
        "contract": contract,
        "model": model,
        **{_format_tol_name(k): x for k, x in tols.items()},
    }
    shape = compute_batch_shape(request, named)
    if shape and choice.row_mask.all():
        choice = _split_by_dividends(choice, setup.problem, model)
    return PreparedBatch(request, shape, names, choice, setup.market)


def _split_by_dividends(choice: TransformChoice, problem: Problem, model: Model) -> TransformChoice:
    """Separates the rows with no dividend by their expiry, where they have a cheaper form."""
    is_plain = not problem.terms.states and len(problem.dynamics.factors) == 1
    if is_plain and not getattr(model, "escrowed", False):
        return choice
    has_dividends = find_rows_with_dividends(model, problem.terms.expiry)
    return choice._replace(row_mask=has_dividends) if has_dividends.any() else choice


def _format_tol_name(name: str) -> str:
    return "tol" if name == "value" else f"tol[{name!r}]"


def price_trade(
    contract: Contract,
    model: Model,
    tol: TolLike = None,
    method: Method | None = None,
    greeks: Iterable[str] = (),
    threads: int | None = None,
    solution: bool = False,
) -> Result:
    """`price` for a trade whose dates are already in years, without its convergence warning."""
    is_default = method is None and solution is False and type(greeks) is tuple and not greeks
    if is_default and (result := price_cached(contract, model, tol, threads)) is not None:
        return result
    _checks.check_bool("solution", solution)
    greeks = list_bumped_greeks(greeks, model)
    if has_vega_greeks(greeks, tol):
        return _price_with_vega_greeks(contract, model, tol, method, greeks, threads, solution)
    if alternatives := contract._split_batch():
        if solution:
            raise ValueError("solution needs a single contract, but kind or exercise is an array")
        names: Sequence[str] = list_requested_greeks(greeks, {}, model)
    else:
        prepared = prepare_batch(contract, model, tol, method, greeks, threads, solution)
        names, alternatives = prepared.greeks, _split_by_transform(contract, model, prepared.choice)
    if alternatives:
        price_alternative = functools.partial(
            price_trade, method=method, greeks=names, threads=threads
        )
        return price_alternatives(contract, model, check_tol(tol), price_alternative, alternatives)
    solver = method or DEFAULT_METHOD
    if solution:
        return _solve_with_slices(prepared, solver, model)
    return prepared.to_result(solver._price_batch(*prepared.batch))


def _price_with_vega_greeks(
    contract: Contract,
    model: Model,
    tol: TolLike,
    method: Method | None,
    greeks: Sequence[str],
    threads: int | None,
    solution: bool,
) -> Result:
    def price_under(shifted: Model, tols: TolLike, names: Sequence[str]) -> Result:
        keeps_solution = solution and shifted is model
        return price_trade(contract, shifted, tols, method, names, threads, keeps_solution)

    tols = check_tol(tol)
    return price_with_vega_greeks(
        price_under, model, tols, list_requested_greeks(greeks, tols, model)
    )


def _split_by_transform(
    contract: Contract, model: Model, choice: TransformChoice
) -> Sequence[tuple[NDArray[np.bool_], Contract]]:
    """Splits a batch by `choice.row_mask`, so that no row's grid depends on the other rows.

    Rows cannot be selected from a user-defined contract or model, so its batch is not split.
    """
    if choice.row_mask.all() or not (isinstance(contract, Record) and isinstance(model, Record)):
        return ()
    return [(choice.row_mask, contract), (~choice.row_mask, contract)]


def _solve_with_slices(prepared: PreparedBatch, solver: Method, model: Model) -> Result:
    request, shape, greeks, choice, market = prepared
    if market._transform is not None:
        raise ValueError("solution needs the model's own factors, which Translated reduces to one")
    if shape:
        raise ValueError(f"solution needs a single contract, but the batch has shape {shape}")
    output, slices, regions = solver._solve_with_slices(request, Flatten(()))
    if (decided := resolve_initial_observations(request.problem)) is not request.problem:
        # Today's slice has a jump, across which the Greeks must not be read.
        output = solver._price_batch(request._replace(problem=decided), 1, Flatten(()))
    # The core applies `nonnegative` only to compiled trades.
    if request.nonnegative and not solver._has_fixed_grid:
        output[0][0] = np.maximum(output[0][0], 0.0)
    solution = build_solution(slices, regions, model.dynamics())  # `market` may be traced
    return build_result(unpack_batch(output, ()), greeks, choice.transform, solution)


def defer_fit_theta(
    result: Result,
    contract: Contract,
    model: Model,
    tol: TolLike,
    method: Method | None,
    threads: int | None,
) -> Result:
    """Completes the theta of `result`, from `price_trade`, under a model that is fitted to a curve.

    The `FIT_THETA` term costs one or two further prices, so it is solved when theta is first read.
    """
    if model.bump_fit_time() is None or "theta" in (tols := check_tol(tol)):
        return result  # `price_trade` includes the term if theta has a tolerance
    solve = functools.partial(
        price_trade, contract, model, tols.get("value"), method, [FIT_THETA], threads
    )
    return result._with_deferred_theta(solve)
