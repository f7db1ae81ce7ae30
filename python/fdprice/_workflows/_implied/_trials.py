"""Prices selected rows of a batch at the trial volatilities and tolerances of the search."""

import math
from typing import Any

import numpy as np

from fdprice import _core
from fdprice._engine import _run
from fdprice._engine._problems import build_problem
from fdprice._engine._requests import (
    DEFAULT_METHOD,
    Flatten,
    ProblemSetup,
    build_request,
    resolve_thread_count,
    suppress_untraceable,
)
from fdprice._engine._trade_cache import price_cached
from fdprice._inputs._batch import Rows, map_arrays
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._record import Record
from fdprice._methods._finite_difference import FiniteDifference, Method
from fdprice._workflows._implied._vol_argument import replace_vol
from fdprice.protocol._problem import NamedInput, TradeInterface
from fdprice.protocol._tracing import Trace

# The indexes of the volatility and the tolerance among the compiled trade's inputs.
_VOL, _TOL = 0, 1
_PLACEHOLDER_VOL = 0.25
# The tolerance of a row that must be solved although its value is not used.
_UNBOUNDED_TOL = 1e9
# Above this row count, rebuilding the problem each round costs less than checking the inputs.
_MAX_COMPILED_ROWS = 256


class TrialPricer:
    """Compiles the trade once if possible, with the volatility and the tolerance as inputs."""

    def __init__(
        self,
        contract: Any,
        model: Any,
        shape: tuple[int, ...],
        tol: Number,
        method: Method | None,
        threads: int | None,
    ) -> None:
        self._contract, self._model, self._shape, self._tol = contract, model, shape, tol
        self._method, self._threads = method, resolve_thread_count(threads)
        self._has_fixed_grid = method is not None and method._has_fixed_grid
        self._is_single = method is None and not shape
        self._trade: _core.Trade | None = None
        self._is_compile_attempted = False

    def __call__(self, rows: Rows, vols: Floats, tols: Floats) -> tuple[Number, Number]:
        """The values and the errors of `rows`. A grid of fixed size reports an error of zero."""
        if self._is_single:
            model = replace_vol(self._model, vols.item())
            if result := price_cached(self._contract, model, tols.item(), self._threads):
                return result.value, result.error
            self._is_single = False
        if self._has_fixed_grid:  # `tol` still sets the domain's width, which must not vary
            tols = np.broadcast_to(self._tol, math.prod(self._shape))[rows]
        if not self._is_compile_attempted:
            self._trade, self._is_compile_attempted = self._compile_trade(), True
        if self._trade is None:
            values, errors = self._price_uncompiled(rows, vols, tols)
        else:
            columns = [(index, column[rows]) for index, column in self._columns.items()]
            columns += [(_VOL, vols), (_TOL, tols)]
            numbers = self._trade.price(self._values, columns, len(rows), self._threads)[0]
            values, errors = numbers[0], numbers[len(numbers) // 2]
        return values, 0.0 if self._has_fixed_grid else errors

    def _compile_trade(self) -> _core.Trade | None:
        """None for a lattice, a large or mixed batch, or a form that depends on the inputs."""
        method = self._method or DEFAULT_METHOD
        if type(method) is not FiniteDifference or self._contract._split_batch():
            return None
        if isinstance(self._contract, Record) and math.prod(self._shape) > _MAX_COMPILED_ROWS:
            return None
        trace = Trace()
        vol, tol = trace.add_input("vol", _PLACEHOLDER_VOL), trace.add_input("tol", _UNBOUNDED_TOL)
        model, request = replace_vol(self._model, vol), None
        with suppress_untraceable(self._contract, self._model):
            setup = ProblemSetup(*build_problem(self._contract, model))
            request, _ = build_request(setup, {"value": tol}, (), method, self._threads, trace)
        if request is None or trace.checks:
            return None
        interface = TradeInterface(
            [NamedInput("vol", _VOL), NamedInput("tol", _TOL)], shape=self._shape
        )
        trade = _core.Trade(request, interface, Flatten(self._shape))
        _, self._values, self._columns, *_ = trade.describe()
        return trade

    def _price_uncompiled(self, rows: Rows, vols: Floats, tols: Floats) -> tuple[Floats, Floats]:
        trade, selected = (self._contract, self._model), np.arange(len(rows))
        if isinstance(self._contract, Record):
            trade = map_arrays(trade, lambda array: Flatten(self._shape)(array).ravel()[rows])
        else:  # rows cannot be selected from a user-defined contract: solve the others coarsely
            all_rows = np.full((2, math.prod(self._shape)), [[vols[0]], [_UNBOUNDED_TOL]])
            all_rows[:, rows], selected = (vols, tols), rows
            vols, tols = all_rows.reshape(2, *self._shape)
        contract, model = trade
        result = _run.price_trade(
            contract, replace_vol(model, vols), tols, self._method, (), self._threads
        )
        return np.ravel(result.value)[selected], np.ravel(result.error)[selected]
