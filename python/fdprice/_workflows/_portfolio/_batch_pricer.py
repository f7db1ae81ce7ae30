"""Prices batches of trades in one call to the core, so that they share the SIMD lanes."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdprice import _core
from fdprice._engine import _run
from fdprice._engine._greeks import (
    STANDARD_GREEKS,
    VEGA_GREEKS,
    TolLike,
    add_fit_theta,
    has_greek,
    has_vega_greeks,
)
from fdprice._engine._requests import DEFAULT_METHOD, resolve_thread_count
from fdprice._inputs._batch import Batch
from fdprice._inputs._dates import Calendar
from fdprice._inputs._record import convert_trade
from fdprice._methods._finite_difference import FiniteDifference, Method
from fdprice._results._result import Result
from fdprice._workflows._portfolio._dispatch import Outcome
from fdprice.protocol import Contract, Model


def filter_supported_greeks(model: Model, greeks: Iterable[str]) -> list[str]:
    """`greeks` without the standard ones that `model` lacks, such as a bond's dividend rho."""
    optional = (*STANDARD_GREEKS, *VEGA_GREEKS)
    return [name for name in greeks if name not in optional or has_greek(model, name)]


class _CompiledBatch(NamedTuple):
    batch: Batch
    prepared: _run.PreparedBatch
    trade: _core.Trade
    omits_fit_theta: bool


@dataclass(frozen=True)
class BatchPricer:
    """The arguments of `price` that a portfolio's trades share."""

    tol: float | Mapping[str, float] | None
    method: Method | None
    greeks: tuple[str, ...]
    threads: int | None
    calendar: Calendar | None
    defers_theta: bool = False
    """Whether `price_batches` solves the `FIT_THETA` term only when a theta is first read."""

    def __call__(self, batch: Batch) -> Result:
        contract, model, tol, greeks = self._build_arguments(batch)
        greeks = add_fit_theta(greeks, model)
        return _run.price_trade(contract, model, tol, self.method, greeks, self.threads)

    def _build_arguments(self, batch: Batch) -> tuple[Contract, Model, TolLike, list[str]]:
        contract, model = convert_trade(batch.contract, batch.model, self.calendar)
        tol = self.tol
        if isinstance(tol, Mapping):
            tol = {name: tol[name] for name in filter_supported_greeks(model, tol)}
        return contract, model, tol, filter_supported_greeks(model, self.greeks)

    def price_batches(self, batches: list[Batch]) -> list[Outcome[Result]]:
        """Prices `batches` in one call to the core, so that they share the SIMD lanes.

        A row that fails has its exception as its outcome, and the other rows are still priced.
        """
        outcomes: list[Outcome[Result]] = []
        compiled = []
        for batch in batches:
            for rows, outcome in batch.run_isolating_errors(self._compile_batch):
                if isinstance(outcome, _CompiledBatch):
                    compiled.append(outcome)
                else:
                    outcomes.append((rows, outcome))
        solve_theta = self._make_theta_solver([x.batch for x in compiled if x.omits_fit_theta])
        outcomes += self._price_compiled(compiled, solve_theta)
        return sorted(outcomes, key=lambda outcome: outcome[0][0])

    def price_together(self, trades: list[tuple[Contract, Model]]) -> list[Result | Exception]:
        """One outcome for each of `trades`, whose arrays may have any shapes."""
        batches = [Batch(np.array([row]), *trade) for row, trade in enumerate(trades)]
        return [outcome for _, outcome in self.price_batches(batches)]

    def _compile_batch(self, batch: Batch) -> _CompiledBatch | Result:
        """Returns the result instead, if `batch` needs more than one compiled trade or a tree."""
        contract, model, tol, greeks = self._build_arguments(batch)
        all_greeks = add_fit_theta(greeks, model)
        is_grid_method = type(self.method or DEFAULT_METHOD) is FiniteDifference
        if is_grid_method and not (contract._split_batch() or has_vega_greeks(greeks, tol)):
            greeks = greeks if self.defers_theta else all_greeks
            prepared = _run.prepare_batch(contract, model, tol, self.method, greeks, self.threads)
            if prepared.choice.row_mask.all():
                trade = _core.Trade.compile_batch(*prepared.batch)
                return _CompiledBatch(batch, prepared, trade, greeks != all_greeks)
        return _run.price_trade(contract, model, tol, self.method, all_greeks, self.threads)

    def _price_compiled(
        self, compiled: list[_CompiledBatch], solve_theta: Callable[[Batch], Result]
    ) -> Iterator[Outcome[Result]]:
        """The core's errors do not identify the trade, so a failed call is bisected."""
        threads = resolve_thread_count(self.threads)
        try:
            outputs = _core.price_trades([each.trade for each in compiled], threads)
        except Exception:
            outputs = None
        if outputs is not None:
            for (batch, prepared, _, omits_fit_theta), output in zip(
                compiled, outputs, strict=True
            ):
                result = prepared.to_result(output)
                if omits_fit_theta:
                    result = result._with_deferred_theta(functools.partial(solve_theta, batch))
                yield batch.rows, result
        elif len(compiled) == 1:
            yield from compiled[0].batch.run_isolating_errors(self)
        elif compiled:
            yield from self._price_compiled(compiled[: len(compiled) // 2], solve_theta)
            yield from self._price_compiled(compiled[len(compiled) // 2 :], solve_theta)

    def _make_theta_solver(self, batches: list[Batch]) -> Callable[[Batch], Result]:
        """A function from one of `batches` to its result with the `FIT_THETA` term.

        Its first call prices all of `batches` together.
        """

        @functools.cache
        def solve_all() -> dict[tuple[int, int], Result | Exception]:
            outcomes = replace(self, defers_theta=False).price_batches(batches)
            return {(int(rows[0]), len(rows)): outcome for rows, outcome in outcomes}

        def solve_batch(batch: Batch) -> Result:
            outcome = solve_all().get((int(batch.rows[0]), len(batch)))
            return outcome if isinstance(outcome, Result) else self(batch)  # raises the error

        return solve_batch
