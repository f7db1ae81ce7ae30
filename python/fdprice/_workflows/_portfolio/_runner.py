"""The options that `price_many` shares with the portfolio functions, and the loop over chunks."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import Any, NoReturn, Protocol

import numpy as np

from fdprice._engine._greeks import check_tol, list_bumped_greeks
from fdprice._engine._pricing import check_method
from fdprice._engine._requests import resolve_thread_count
from fdprice._inputs import _checks
from fdprice._inputs._batch import group_into_batches
from fdprice._inputs._dates import Calendar
from fdprice._methods._finite_difference import Method
from fdprice._results._result import ConvergenceWarning, Flag
from fdprice._workflows._portfolio._batch_pricer import BatchPricer
from fdprice._workflows._portfolio._dispatch import (
    ChunkPricer,
    Outcome,
    run_locally,
    run_on_executor,
)
from fdprice._workflows._portfolio._progress import ProgressCallback, open_progress

# An executor gets about `_TARGET_CHUNK_COUNT` chunks, enough for dozens of workers.
# `_MAX_CHUNK_SIZE` limits the work that is repeated when a worker dies.
_TARGET_CHUNK_COUNT = 64
_MAX_CHUNK_SIZE = 4096


class _Convergent(Protocol):
    @property
    def converged(self) -> Flag: ...


class Runner:
    """Runs a `ChunkPricer` over trades. Messages call them `noun`, and one `describe_row(row)`."""

    def __init__(
        self,
        noun: str,
        describe_row: Callable[[int], str],
        executor: Executor | None,
        errors: str,
        progress: bool | ProgressCallback | None,
        chunk_size: int | None,
    ) -> None:
        self._noun, self._describe_row = noun, describe_row
        self._executor = None if executor is None else _check_executor(executor)
        self._is_recording = _checks.check_choice("errors", errors, ("raise", "record")) == "record"
        if progress is not None and not callable(progress):
            progress = _checks.check_bool("progress", progress)
        if chunk_size is not None:
            chunk_size = _checks.check_integer("chunk_size", chunk_size, 1, 10**9)
        self._progress, self._chunk_size = progress, chunk_size

    def build_pricer(
        self,
        tol: float | Mapping[str, float] | None,
        method: Method | None,
        greeks: Iterable[str],
        threads: int | None,
        calendar: Calendar | None,
    ) -> BatchPricer:
        check_method(method)
        tols, names = check_tol(tol), tuple(list_bumped_greeks(greeks))
        is_local = self._executor is None
        return BatchPricer(
            {name: _checks.check_scalar("tol", x) for name, x in tols.items()},
            method,
            names,
            1 if threads is None and not is_local else resolve_thread_count(threads),
            calendar,
            # With another Greek, the same adjoint sweep gives the term at almost no cost.
            defers_theta=is_local and not names and "theta" not in tols,
        )

    def price_trades[T](
        self, contracts: Sequence[object], models: Sequence[object], pricer: ChunkPricer[T]
    ) -> list[Outcome[T]]:
        batches, count, size = (
            group_into_batches(contracts, models),
            len(contracts),
            self._chunk_size,
        )
        if self._executor is None:
            pending = run_locally(batches, pricer, size)
        else:
            size = size or min(math.ceil(count / _TARGET_CHUNK_COUNT), _MAX_CHUNK_SIZE)
            pending = run_on_executor(self._executor, batches, pricer, size)
        outcomes: list[Outcome[T]] = []
        done = 0
        with closing(pending), open_progress(self._progress, count) as report:
            for rows, outcome in pending:
                if isinstance(outcome, Exception) and not self._is_recording:
                    _raise_trade_error(self._describe_row(int(rows[0])), outcome)
                outcomes.append((rows, outcome))
                done += len(rows)
                report(done, count)
        return outcomes

    def warn_if_unconverged(
        self, outcomes: Sequence[Outcome[_Convergent]], method: Method | None
    ) -> None:
        if method is not None and method._has_fixed_grid:
            return
        unconverged: list[int] = []
        for rows, outcome in outcomes:
            if not isinstance(outcome, Exception) and not np.all(outcome.converged):
                converged = np.broadcast_to(len(rows) > 1 and outcome.converged, rows.shape)
                unconverged += rows[~converged].tolist()
        if unconverged:
            count = sum(len(rows) for rows, _ in outcomes)
            warnings.warn(
                f"tol was not met for {len(unconverged)} of {count} {self._noun}, "
                f"first for {self._describe_row(min(unconverged))}. "
                "Loosen tol, or raise FiniteDifference(max_work=...).",
                ConvergenceWarning,
                stacklevel=3,
            )


def _check_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    checked: Executor = _checks.check_instance(
        "executor", executor, Executor, "a concurrent.futures executor or a Dask client"
    )
    return checked


def _raise_trade_error(name: str, error: Exception) -> NoReturn:
    if type(error) in (ValueError, TypeError):
        raise type(error)(f"{name}: {error}") from error
    error.add_note(f"while pricing {name}")
    raise error
