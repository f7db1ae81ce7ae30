"""The public `price_many` function."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from operator import itemgetter
from typing import Any

from fdprice._inputs import _checks, _frames
from fdprice._inputs._dates import ACTUAL_365, DateLike, build_calendar
from fdprice._methods._finite_difference import Method
from fdprice._workflows._portfolio._results import Results
from fdprice._workflows._portfolio._runner import Runner
from fdprice.protocol import Contract, Model


def price_many(
    trades: Iterable[tuple[Contract, Model]],
    *,
    executor: Executor | None = None,
    tol: float | Mapping[str, float] | None = None,
    method: Method | None = None,
    greeks: Iterable[str] = (),
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
    errors: str = "raise",
    progress: bool | Callable[[int, int], object] | None = None,
    chunk_size: int | None = None,
) -> Results:
    """Price `(contract, model)` pairs of any kinds, and return their results in the same order.

    Trades that differ only in their numbers are priced together, as arrays are.

    Args:
        trades: The pairs, in a list or any other iterable.
        executor: Any `concurrent.futures` executor, or a Dask client. It is sent chunks of trades,
            and each uses one thread unless `threads` says otherwise.
        tol: The error allowed in a price, in its currency. The default is that of `price`.
        method: How to solve. None chooses for you.
        greeks: As for `price`, but one that a trade's model lacks is None for that trade.
        threads: The maximum thread count. None means one per available core.
        as_of: Today's date, which dates need.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        errors: "raise" stops at a trade that fails. "record" puts a `Failure` in its place.
        progress: None shows it on a terminal or in a notebook once a run has taken two seconds,
            True always and False never. A function is called with the trades done and their total.
        chunk_size: The maximum number of trades in a chunk. No result depends on it.
    """
    contracts, models = _unpack_trades(trades)
    runner = Runner("trades", "trades[{}]".format, executor, errors, progress, chunk_size)
    pricer = runner.build_pricer(tol, method, greeks, threads, build_calendar(as_of, day_count))
    outcomes = runner.price_trades(contracts, models, pricer)
    runner.warn_if_unconverged(outcomes, method)
    index = _frames.find_series_index(trades) if hasattr(trades, "iloc") else None
    return Results(len(contracts), outcomes, index)


def _unpack_trades(trades: Iterable[tuple[Contract, Model]]) -> tuple[list[Contract], list[Model]]:
    """Checks each distinct type once: checking each trade would cost as much as pricing it."""
    expected = "a (contract, model) pair"
    pairs: list[Any] = list(
        _checks.check_instance("trades", trades, Iterable, f"a list, each {expected}")
    )
    if set(map(type, pairs)) <= {tuple, list} and set(map(len, pairs)) <= {2}:
        contracts, models = list(map(itemgetter(0), pairs)), list(map(itemgetter(1), pairs))
        if all(issubclass(kind, Contract) for kind in set(map(type, contracts))) and all(
            issubclass(kind, Model) for kind in set(map(type, models))
        ):
            return contracts, models
    for i, pair in enumerate(pairs):
        match pair:
            case (Contract(), Model()):
                continue
        raise TypeError(f"trades[{i}] must be {expected}, but is {pair!r}")
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]
