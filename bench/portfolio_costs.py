"""Measures the portfolio functions against `price_many`, in CPU time on one thread.

Usage: python bench/portfolio_costs.py [POSITION_COUNT]
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import numpy as np

import fdprice as fd

TODAY = date(2027, 1, 8)
OPTIONS: dict[str, Any] = {"as_of": TODAY, "threads": 1, "progress": False}
GRID = [
    fd.Shift(spot, vol) for spot in np.linspace(-0.2, 0.2, 21) for vol in np.linspace(-0.1, 0.1, 5)
]


def build_book(position_count: int) -> tuple[list[fd.Position], dict[str, fd.Model]]:
    """European and American options, barriers and digitals, on 20 stocks, half with dividends."""
    random = np.random.default_rng(1)
    models: dict[str, fd.Model] = {}
    for i in range(20):
        dividends = [fd.CashDividend(TODAY + timedelta(20 + i + 91 * k), 0.6) for k in range(8)]
        vol = random.uniform(0.18, 0.5)
        models[f"S{i}"] = fd.BlackScholes(100, 0.04, vol, dividends=dividends * (i % 2))
    positions = []
    for i in range(position_count):
        kind, strike = ("call", "put")[random.integers(2)], random.uniform(80, 120)
        expiry = TODAY + timedelta(30 * int(random.integers(1, 25)))
        option = fd.Vanilla(kind, strike, expiry)
        contract = (
            option,
            option.replace(exercise="american"),
            fd.Barrier(option, lower=random.uniform(60, 75)),
            fd.Digital(kind, strike, expiry, 10),
        )[i % 4]
        positions.append(fd.Position(contract, f"S{random.integers(20)}", random.integers(-9, 10)))
    return positions, models


def measure_seconds(run: Callable[[], object], repeat_count: int) -> float:
    times = []
    for _ in range(repeat_count):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def main(position_count: int) -> None:
    positions, models = build_book(position_count)
    trades = [(position.contract, models[position.underlying]) for position in positions]
    expired = [
        (fd.Vanilla("put", 100, TODAY - timedelta(1 + i % 29)) if i % 10 == 0 else contract, model)
        for i, (contract, model) in enumerate(trades)
    ]
    runs = {
        "price_many": (lambda: fd.price_many(trades, **OPTIONS), 5),
        "price_portfolio": (lambda: fd.price_portfolio(positions, models, **OPTIONS), 5),
        "one in ten expired": (lambda: fd.price_many(expired, errors="record", **OPTIONS), 5),
        "21 spots by 5 vols": (lambda: fd.run_scenarios(positions, models, GRID, **OPTIONS), 1),
    }
    seconds = {}
    for name, (run, repeat_count) in runs.items():
        seconds[name] = measure_seconds(run, repeat_count)
        print(f"{name:20}{seconds[name]:8.3f} s{seconds[name] / seconds['price_many']:8.2f} x")
    tracemalloc.start()
    fd.price_portfolio(positions, models, **OPTIONS)
    print(f"price_portfolio allocates up to {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5000)
