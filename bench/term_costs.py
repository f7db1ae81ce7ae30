"""Times each term-sheet feature against the same trade without it, in CPU time on one thread.

    python bench/term_costs.py

It prints the table in docs/term-sheets.md.
"""

import time
from collections.abc import Iterator
from datetime import date
from typing import Any

import fdprice as fd

TODAY = date(2027, 1, 8)
CURVE = fd.ZeroCurve([0.5, 1, 2, 5, 10, 30], [0.037, 0.0355, 0.0345, 0.036, 0.039, 0.041])
RATES = fd.HullWhite(CURVE, 0.03, 0.01)
STOCK = fd.JumpToDefault(fd.BlackScholes(120, 0.04, 0.4), 0.03, 0.4)
REPEAT_COUNT = 7

type Case = tuple[str, fd.Contract, fd.Contract, fd.Model]
"""A label, a contract, the same contract without the feature, and their model."""


def iter_bermudans() -> Iterator[Case]:
    years = [date(year, 1, 15) for year in range(2028, 2039)]
    fixed = fd.Schedule(1, "30/360", roll="modified_following")
    floating = fd.Schedule(2, "actual/360", roll="modified_following")
    swap = fd.Swap(years[0], years[-1], 0.04, notional=100, schedule=fixed, floating=floating)
    plain = fd.Swaption(swap, "bermudan", notice=5)
    annual = floating.replace(frequency=1)
    terms: dict[str, dict[str, Any]] = {
        "amortising, with a step-up rate and a spread": {
            "notional": fd.Steps(years[1:], range(100, 0, -10)),
            "fixed_rate": fd.Steps(years[5::5], [0.035, 0.045]),
            "spread": 0.0026,
        },
        "overnight, paid two days late": {
            "index": "overnight",
            "payment_lag": 2,
            "floating": annual,
        },
        "term rate, paid two days late": {"payment_lag": 2},
    }
    for label, changes in terms.items():
        yield f"Bermudan, {label}", plain.replace(swap=swap.replace(**changes)), plain, RATES
    pairs = {day.replace(day=2): day for day in years[:-1]}
    yield "Bermudan, with exercise pairs", fd.Swaption(swap, pairs), plain, RATES


def iter_callables() -> Iterator[Case]:
    days = [date(year, month, 15) for year in range(2029, 2037) for month in (5, 11)]
    calls = [fd.Window(day, day, 100) for day in days[:-1]]
    plain = fd.Bond(days[-1], coupon=0.0475, calls=calls, schedule=fd.Schedule(2, "30/360"))
    sinking = plain.replace(
        coupon=fd.Steps(days[7::8], [0.04, 0.055]), redemptions=dict.fromkeys(days[3:-1:2], 12)
    )
    yield "Callable, with a step-up coupon and a sinking fund", sinking, plain, RATES
    for label, windows in (("15 dates", calls), ("a window", [fd.Window(days[0], days[-1], 100)])):
        notified = plain.replace(calls=[window.replace(notice=30) for window in windows])
        yield f"Callable on {label}, 30 days' notice", notified, plain.replace(calls=windows), RATES


def iter_convertibles() -> Iterator[Case]:
    def build_convertible(**terms: Any) -> fd.Convertible:
        calls = [fd.Window(TODAY, date(2029, 1, 8), 100, **terms)]
        return fd.Convertible(fd.Bond(date(2029, 1, 8), coupon=0.02, calls=calls), 1)

    counted, soft = build_convertible(trigger=130, days=(20, 30)), build_convertible(trigger=130)
    yield "Convertible, 20 of 30 closes", counted, soft, STOCK
    yield "Convertible, 30 days' notice", build_convertible(notice=30), build_convertible(), STOCK


def measure_milliseconds(contract: fd.Contract, model: fd.Model) -> float:
    """The shortest CPU time of a price at the default tolerance."""
    durations = []
    for _ in range(REPEAT_COUNT):
        start = time.process_time()
        fd.price(contract, model, as_of=TODAY, threads=1)
        durations.append(time.process_time() - start)
    return 1e3 * min(durations)


def main() -> None:
    print("| Trade | ms | ms without | Ratio |\n|---|--:|--:|--:|")
    for cases in (iter_bermudans(), iter_callables(), iter_convertibles()):
        for label, contract, plain, model in cases:
            cost, plain_cost = (measure_milliseconds(x, model) for x in (contract, plain))
            print(f"| {label} | {cost:.1f} | {plain_cost:.1f} | {cost / plain_cost:.1f} |")


if __name__ == "__main__":
    main()
