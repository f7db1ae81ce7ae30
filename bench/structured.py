"""Time each structured product against a vectorised NumPy Monte Carlo of equal accuracy.

    python bench/structured.py

The Monte Carlo needs enough paths for three standard errors to equal `tol`. Its time is that of a
sample of paths, scaled to that count. Both run on one thread, and are timed by CPU time.
"""

import math
import time
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fdprice as fd

type Floats = NDArray[np.float64]
type Simulation = Callable[[Any, Any], Floats]
"""The present value of a contract under a model, on each of `CHUNK_PATHS` paths."""

# A chunk's arrays fit in the processor's cache, which makes the Monte Carlo fastest.
CHUNK_PATHS = 16_384
CHUNK_COUNT = 12
HESTON_STEPS_PER_YEAR = 48
DEFAULT_TOL = 1e-5
RNG = np.random.default_rng(1)


def iter_spots(model: Any, dates: Sequence[float]) -> Iterator[tuple[float, Floats]]:
    """Yields the discount factor and the spots on each date: exact, or by Euler under Heston."""
    log_spots = np.full(CHUNK_PATHS, math.log(model.spot))
    variances = np.full(CHUNK_PATHS, getattr(model, "v0", 0.0))
    carry = model.rate - model.dividend_yield
    for date, length in zip(dates, np.diff(dates, prepend=0), strict=True):
        if isinstance(model, fd.Heston):
            step_count = round(length * HESTON_STEPS_PER_YEAR)
            for _ in range(step_count):
                dt, positive = length / step_count, np.maximum(variances, 0)
                first, second = RNG.standard_normal((2, CHUNK_PATHS)) * np.sqrt(positive * dt)
                log_spots += (carry - positive / 2) * dt + first
                shocks = model.rho * first + math.sqrt(1 - model.rho**2) * second
                variances += model.kappa * dt * (model.theta - positive) + model.sigma * shocks
        elif length:
            drift = (carry - model.vol**2 / 2) * length
            log_spots += RNG.normal(drift, model.vol * math.sqrt(length), CHUNK_PATHS)
        yield math.exp(-model.rate * date), np.exp(log_spots)


def simulate_autocallable(note: Any, model: Any) -> Floats:
    """The protection is observed on the last date only."""
    values, alive, owed = np.zeros(CHUNK_PATHS), np.ones(CHUNK_PATHS), np.zeros(CHUNK_PATHS)
    for trigger, (discount, spots) in zip(
        note.triggers, iter_spots(model, note.dates), strict=True
    ):
        called = spots >= trigger
        earned = called if note.coupon_barrier is None else spots >= note.coupon_barrier
        owed += note.coupon
        values += alive * discount * (called + earned * owed)
        owed *= ~earned
        alive *= ~called
    redemptions = np.where(spots > note.protection, 1, spots / note.reference)
    return np.asarray(note.par * (values + alive * discount * redemptions))


def simulate_forward_start(option: Any, model: Any) -> Floats:
    (_, fixings), (discount, spots) = iter_spots(model, [option.start, option.expiry])
    return np.asarray(discount * np.maximum(spots - option.moneyness * fixings, 0))


def simulate_cliquet(cliquet: Any, model: Any) -> Floats:
    paths, sums = iter_spots(model, cliquet.dates), np.zeros(CHUNK_PATHS)
    _, fixings = next(paths)
    for _, spots in paths:
        sums += np.clip(spots / fixings - 1, cliquet.local_floor, cliquet.local_cap)
        fixings = spots
    notional = cliquet.notional * math.exp(-model.rate * cliquet.dates[-1])
    return np.asarray(notional * np.maximum(sums, cliquet.global_floor))


def simulate_target_redemption(tarf: Any, model: Any) -> Floats:
    values, gains = np.zeros(CHUNK_PATHS), np.zeros(CHUNK_PATHS)
    for discount, spots in iter_spots(model, tarf.dates):
        gain = np.maximum(spots - tarf.strike, 0)
        loss = tarf.leverage * np.maximum(tarf.strike - spots, 0)
        values += (gains < tarf.target) * discount * (gain - loss)
        gains += gain
    return values


def simulate_accumulator(contract: Any, model: Any) -> Floats:
    values, alive = np.zeros(CHUNK_PATHS), np.ones(CHUNK_PATHS, bool)
    for discount, spots in iter_spots(model, contract.dates):
        alive &= spots < contract.barrier
        units = np.where(spots < contract.strike, contract.leverage, 1)
        values += alive * discount * units * (spots - contract.strike)
    return values


def price_underlying(option: Any, model: Any, years: float, spots: Floats) -> Any:
    market = (spots, model.rate, model.vol, model.dividend_yield)
    return fd.analytic.black_scholes(option.kind, option.strike, option.expiry - years, *market)


def simulate_compound(compound: Any, model: Any) -> Floats:
    ((discount, spots),) = iter_spots(model, [compound.expiry])
    values = price_underlying(compound.option, model, compound.expiry, spots)
    return np.asarray(discount * np.maximum(values - compound.strike, 0))


def simulate_chooser(chooser: Any, model: Any) -> Floats:
    ((discount, spots),) = iter_spots(model, [chooser.time])
    call, put = (
        price_underlying(x, model, chooser.time, spots) for x in (chooser.call, chooser.put)
    )
    return np.asarray(discount * np.maximum(call, put))


def simulate_geometric_asian(option: Any, model: Any) -> Floats:
    products = math.prod(spots for _, spots in iter_spots(model, option.fixings))
    gains = products ** (1 / len(option.fixings)) - option.strike
    return np.asarray(math.exp(-model.rate * option.expiry) * np.maximum(gains, 0))


class Case(NamedTuple):
    name: str
    contract: fd.Contract
    model: Any
    simulate: Simulation


def list_cases() -> list[Case]:
    stock, euro = fd.BlackScholes(100, 0.04, 0.25, 0.02), fd.BlackScholes(1.1, 0.04, 0.08, 0.025)
    heston = fd.Heston(100, 0.03, 0.04, 1.5, 0.05, 0.3, -0.7)
    months, quarters = np.arange(13) / 12, np.arange(9) / 4
    note = fd.Autocallable(quarters[1:], 100, 100, 60, 0.02, monitoring=[2])
    phoenix = note.replace(coupon_barrier=80, memory=True)
    forward_start, call = fd.ForwardStart("call", 1, 0.5, 1), fd.Vanilla("call", 100, 1)
    tarf = fd.TargetRedemptionForward(1.08, months[1:], 0.1, leverage=2)
    accumulator = fd.Accumulator(92, np.arange(1, 27) / 52, 108)
    asian = fd.Asian("call", 100, 1, months[1:], average="geometric")
    chooser = fd.Chooser(0.25, call, fd.Vanilla("put", 98, 0.75))
    quarterly = fd.Cliquet(quarters[:5], -0.05, 0.05)
    return [
        Case("Autocallable, 8 dates", note, stock, simulate_autocallable),
        Case("Phoenix with memory, 8 dates", phoenix, stock, simulate_autocallable),
        Case("Forward start", forward_start, stock, simulate_forward_start),
        Case("Forward start, Heston", forward_start, heston, simulate_forward_start),
        Case("Cliquet, 12 periods", fd.Cliquet(months, -0.03, 0.03), stock, simulate_cliquet),
        Case("Cliquet, 4 periods, Heston", quarterly, heston, simulate_cliquet),
        Case("Target redemption, 12 dates", tarf, euro, simulate_target_redemption),
        Case("Accumulator, 26 dates", accumulator, stock, simulate_accumulator),
        Case("Compound", fd.Compound("call", 6, 0.25, call), stock, simulate_compound),
        Case("Chooser", chooser, stock, simulate_chooser),
        Case("Geometric Asian, 12 fixings", asian, stock, simulate_geometric_asian),
    ]


def measure_seconds(function: Callable[[], object]) -> float:
    """The fastest of as many runs as take about half a second, and of at least two."""
    first = timeit.timeit(function, timer=time.process_time, number=1)
    repeat = min(max(int(0.5 / max(first, 1e-4)), 1), 100)
    return min(first, *timeit.repeat(function, timer=time.process_time, number=1, repeat=repeat))


def format_row(case: Case) -> str:
    name, contract, model, simulate = case
    samples = np.concatenate([simulate(contract, model) for _ in range(CHUNK_COUNT)])
    seconds_per_path = measure_seconds(lambda: simulate(contract, model)) / CHUNK_PATHS
    cells = [name]
    for tol in (DEFAULT_TOL * model.spot, 10 * DEFAULT_TOL * model.spot):
        result = fd.price(contract, model, tol=tol, threads=1)
        allowance = tol + 5 * samples.std() / math.sqrt(len(samples))
        if not result.converged or abs(result.value - samples.mean()) > allowance:
            raise SystemExit(f"{name}: {result} disagrees with the Monte Carlo, {samples.mean()}")
        seconds = measure_seconds(partial(fd.price, contract, model, tol=tol, threads=1))
        simulation_seconds = (3 * samples.std() / tol) ** 2 * seconds_per_path
        figures = (1e3 * seconds, simulation_seconds, simulation_seconds / seconds)
        cells += [f"{float(f'{figure:.2g}'):,.10g}" for figure in figures]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    columns = "ms | Monte Carlo, s | Speed-up"
    print(f"| Contract | Default `tol`: {columns} | Ten times that: {columns} |")
    print(f"|---|{'--:|' * 6}")
    for case in list_cases():
        print(format_row(case), flush=True)


if __name__ == "__main__":
    main()
