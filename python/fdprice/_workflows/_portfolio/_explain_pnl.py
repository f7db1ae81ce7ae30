"""The public `explain_pnl` function."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdprice._engine._bumps import PRICE_OBSERVABLE
from fdprice._engine._greeks import has_greek
from fdprice._engine._problems import build_market, get_expiry
from fdprice._engine._shifts import compute_mean_level, list_bumped_arguments
from fdprice._inputs import _checks
from fdprice._inputs._batch import Batch
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._dated import convert_to_years, has_time_of_day
from fdprice._inputs._dates import ACTUAL_365, Calendar, DateLike, build_calendar
from fdprice._inputs._record import Record, convert_trade
from fdprice._methods._finite_difference import Method
from fdprice._results._result import Flag, Result
from fdprice._results._table import Table
from fdprice._workflows._portfolio._batch_pricer import BatchPricer
from fdprice._workflows._portfolio._dispatch import Outcome
from fdprice._workflows._portfolio._positions import Position, PositionList
from fdprice._workflows._portfolio._results import list_failures
from fdprice._workflows._portfolio._rolling import RolledContract, roll_model
from fdprice._workflows._portfolio._runner import Runner
from fdprice.protocol import Contract, Market, Model
from fdprice.protocol._algebra import find_axis_offset, to_number

PNL_TERMS = ("theta", "delta", "gamma", "vega", "rho", "unexplained")
_COLUMNS = ("total", *PNL_TERMS, "error")


def explain_pnl(
    positions: Iterable[Position],
    models_before: Mapping[str, Model],
    models_after: Mapping[str, Model],
    *,
    as_of: tuple[DateLike, DateLike] | None = None,
    by: str | None = None,
    tol: float | Mapping[str, float] | None = None,
    method: Method | None = None,
    threads: int | None = None,
    day_count: str = ACTUAL_365,
    executor: Executor | None = None,
    errors: str = "raise",
    progress: bool | Callable[[int, int], object] | None = None,
    chunk_size: int | None = None,
) -> Table:
    """Split each position's P&L between two markets into its first Greeks times the moves.

    The columns are amounts of P&L. "total" is by full revaluation, with any payments that fell
    due, and "error" estimates its error. It is the sum of "theta", "delta", "gamma", "vega", "rho"
    and "unexplained".

    Args:
        positions: A list or any other iterable of `Position`, as they were held before.
        models_before: The earlier model of each underlying, by name.
        models_after: The later model of each, of the same kind.
        as_of: The dates of the two markets. None means that no time has passed.
        by: None for a row for each position, or "underlying" for the totals of each.
        tol: The error allowed in the price of one contract, in its currency, as for `price`.
        method: How to solve. None chooses for you.
        threads: The maximum thread count. None means one per available core.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        executor: Any `concurrent.futures` executor, or a Dask client, as for `price_many`.
        errors: "raise" stops at a position that fails. "record" makes its row NaN, and says why.
        progress: Whether to show a progress bar, or a function, as for `price_many`.
        chunk_size: The maximum number of positions in a chunk. No result depends on it.
    """
    book = PositionList(positions)
    before = book.select_models("models_before", models_before)
    after = book.select_models("models_after", models_after)
    if by is not None:
        _checks.check_choice("by", by, ("underlying",))
    first_day, last_day = _build_calendars(as_of, day_count)
    runner = Runner("positions", book.describe_position, executor, errors, progress, chunk_size)
    pricer = runner.build_pricer(tol, method, ("vega", "rho"), threads, first_day)
    pairs = book.list_by_position({name: _ModelPair(before[name], after[name]) for name in before})
    outcomes = runner.price_trades(book.list_contracts(), pairs, _Explainer(pricer, last_day))
    runner.warn_if_unconverged(outcomes, method)
    amounts = np.full((len(_COLUMNS), len(book)), np.nan)
    for rows, outcome in outcomes:
        if not isinstance(outcome, Exception):
            amounts[:, rows] = outcome.amounts
    columns = dict(zip(_COLUMNS, amounts * book.quantities, strict=True))
    columns["error"] = np.abs(columns["error"])
    return book.build_table(columns, list_failures(outcomes), by)


def _build_calendars(as_of: Any, day_count: str) -> tuple[Calendar | None, Calendar | None]:
    if as_of is None:
        return build_calendar(None, day_count), None
    if not isinstance(as_of, tuple | list) or len(as_of) != 2:
        raise TypeError(f"as_of must be a pair of dates, (before, after), but is {as_of!r}")
    first, last = (Calendar(day, day_count) for day in as_of)
    if last.today < first.today or first.compute_time("as_of[1]", last.as_of) < 0:
        raise ValueError(f"as_of must be in order, but {last.as_of} is before {first.as_of}")
    return first, last


class _ModelPair(Record):
    """The two models of an underlying. Being a record, it is stacked into batches as a model is."""

    _converts_dates = False
    before: Model
    after: Model

    def __init__(self, before: Model, after: Model) -> None:
        self._set_fields(before=before, after=after)


_ModelPair.__module__ = __name__  # an executor unpickles it, and `fdprice` does not export it


class _Explanation(NamedTuple):
    amounts: Floats
    """For one contract of each trade, shaped (column, trade)."""
    converged: Flag


@dataclass(frozen=True)
class _Explainer:
    """`pricer` has the first day's calendar."""

    pricer: BatchPricer
    last_day: Calendar | None

    def price_batches(self, batches: list[Batch]) -> list[Outcome[_Explanation]]:
        return [x for batch in batches for x in batch.run_isolating_errors(self._explain_batch)]

    def _compute_elapsed_years(self, contract: Contract) -> float:
        """Counts whole days, as a plain date does, unless `contract` has a time of day."""
        first, last = self.pricer.calendar, self.last_day
        if first is None or last is None:
            return 0.0
        if not has_time_of_day(contract):
            return first.compute_time("as_of[1]", last.today)
        return first.copy_with(counts_whole_days=False).compute_time("as_of[1]", last.as_of)

    def _explain_batch(self, batch: Batch) -> _Explanation:
        if type(batch.model.before) is not type(batch.model.after):
            kinds = " and ".join(type(x).__name__ for x in (batch.model.before, batch.model.after))
            raise TypeError(f"models_before and models_after must be of one kind, but are {kinds}")
        contract, before = convert_trade(batch.contract, batch.model.before, self.pricer.calendar)
        after = convert_to_years("models_after", batch.model.after, self.last_day)
        years = self._compute_elapsed_years(batch.contract)
        start = self.pricer(Batch(batch.rows, contract, before))
        markets = build_market(contract, before), build_market(contract, after)
        contract = contract._fix_initial_levels(markets[0])
        held = RolledContract(contract, years, before) if years else contract
        (end,) = replace(self.pricer, greeks=(), defers_theta=True).price_together([(held, after)])
        if isinstance(end, Exception):
            raise end

        expiry = to_number(get_expiry(contract, before))
        remaining = np.maximum(expiry - years, 0.0)
        terms = {"theta": start.theta * np.minimum(years, expiry)}
        terms |= _compute_spot_terms(start, markets, (expiry, remaining))
        for greek in ("vega", "rho"):
            has_term = has_greek(before, greek)
            move = _measure_move(before, after, greek, years, remaining) if has_term else 0.0
            terms[greek] = start.sensitivities.get(greek, 0.0) * move
        is_held = (expiry > 0) | (years == 0)  # one that settles on the first day has no risk
        terms = {name: term * is_held for name, term in terms.items()}
        total = end.value - start.value
        terms |= {"total": total, "unexplained": total - sum(terms.values())}
        terms["error"] = start.error + end.error
        amounts = np.array([np.broadcast_to(terms[name], len(batch)) for name in _COLUMNS])
        return _Explanation(amounts, start.converged & end.converged)


def _compute_spot_terms(
    start: Result, markets: tuple[Market, Market], expiries: tuple[Number, Number]
) -> dict[str, Number]:
    """The first and second order terms in the prices of all the assets and currencies."""
    moves = {}
    for name, formula in markets[0]._dynamics.observables.items():
        for axis in range(len(start.deltas)) if PRICE_OBSERVABLE.fullmatch(name) else ():
            if find_axis_offset(formula, axis) is not None:
                before, after = (
                    market._evaluate_today(market.observe(name), expiry)
                    for market, expiry in zip(markets, expiries, strict=True)
                )
                moves[axis] = after - before
    return {
        "delta": sum(start.deltas[i] * moves[i] for i in moves),
        "gamma": sum(start.gammas[i][j] * moves[i] * moves[j] for i in moves for j in moves) / 2,
    }


def _measure_move(before: Model, after: Model, greek: str, years: float, expiry: Number) -> Number:
    """The parallel shift that takes `before`, rolled by `years`, to `after` as far as `expiry`.

    Theta already includes the roll. If `greek` shifts several arguments, this is their mean.
    """
    rolled = roll_model(before, years) if years and isinstance(before, Record) else before
    moves = [
        argument.compute_shift(
            compute_mean_level(after, argument.path, expiry, before)
            - compute_mean_level(rolled, argument.path, expiry, before)
        )
        for argument in list_bumped_arguments(before, greek)
    ]
    return sum(moves) / len(moves)
