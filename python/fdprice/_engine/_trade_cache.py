"""Prices a single trade on a cached compiled trade of the same form.

Building an option's problem takes longer than solving it. So a built-in contract and model are
compiled once for each combination of their non-float attributes (strings, flags and tuples of
times), with every float as an input. `_core.split_trade` computes that cache key.
"""

import functools
from typing import Any

from fdprice import _core
from fdprice._engine._arguments import has_user_code
from fdprice._engine._problems import build_problem, needs_transform
from fdprice._engine._requests import Flatten, ProblemSetup, build_request, resolve_thread_count
from fdprice._engine._unpacking import build_result
from fdprice._inputs._record import Record
from fdprice._methods._finite_difference import FiniteDifference
from fdprice._results._result import Result
from fdprice.protocol import Contract, Model
from fdprice.protocol._formula import Formula
from fdprice.protocol._problem import InputCheck, NamedInput, TradeInterface
from fdprice.protocol._tracing import Trace

_MAX_CACHED_TRADES = 256
_UNTRANSFORMED = FiniteDifference(transform="none")


class _CacheEntry:
    """The compiled trade of one key. It is compiled on first use."""

    is_initialized = False
    trade: _core.Trade | None = None
    """None if the trades of this key cannot share a compiled trade."""
    default_threads: int | None = None
    """1 if the grid has one axis: such a solve has no parallel work, and needs no core count."""

    def compile_trade(self, contract: Any, model: Any, tol: float | None) -> None:
        if not (isinstance(contract, Contract) and isinstance(model, Model)):
            return
        if has_user_code((contract, model)):
            return
        trace = Trace()
        market, problem = build_problem(_trace_floats(contract, trace), _trace_floats(model, trace))
        # A list of dates pins the expiry, which seldom changes while the list stays the same.
        if trace.pinned - {"expiry"} or market._transform is not None:
            return
        # Inputs that fail a check go to the general path, which prices them or raises the error.
        checks = [check._replace(guards_form=True) for check in trace.checks]
        if isinstance(is_transformed := needs_transform(problem), Formula):
            checks.append(InputCheck(~is_transformed, "needs a transform", is_transformed, True))
        elif is_transformed:
            return
        tols = {} if tol is None else {"value": trace.add_input("tol", tol)}
        setup = ProblemSetup(market, problem)
        request, _ = build_request(setup, tols, (), _UNTRANSFORMED, 1, trace)
        names = [NamedInput("a number", index) for index in range(len(trace.values))]
        if len(problem.dynamics.factors) + len(problem.terms.states) == 1:
            self.default_threads = 1
        self.trade = _core.Trade(request, TradeInterface(names, checks), Flatten(()))


@functools.lru_cache(_MAX_CACHED_TRADES)
def _get_entry(key: tuple[object, ...]) -> _CacheEntry:
    return _CacheEntry()


def _trace_floats(record: Any, trace: Trace) -> Any:
    """A copy of `record` with an input for each float, in the order of `_core.split_trade`."""
    changes = {
        name: trace.add_input(name, value) if type(value) is float else _trace_floats(value, trace)
        for name, value in vars(record).items()
        if type(value) is float or isinstance(value, Record)
    }
    return record._replace_unchecked(**changes)


def price_cached(contract: Any, model: Any, tol: object, threads: int | None) -> Result | None:
    """The result, or None if the arguments need the general path. They need not be validated."""
    if not (tol is None or (type(tol) is float and 0 < tol < 1e300)):
        return None
    if (key_and_inputs := _core.split_trade(contract, model, tol, Record)) is None:
        return None
    key, inputs = key_and_inputs
    entry = _get_entry(key)
    if not entry.is_initialized:
        entry.compile_trade(contract, model, tol)
        entry.is_initialized = True
    if entry.trade is None:
        return None
    threads = resolve_thread_count(entry.default_threads if threads is None else threads)
    try:
        row = entry.trade.price_scalars(inputs, threads)
    except _core.FormChangedError:
        return None
    return row and build_result(row, (), "none")
