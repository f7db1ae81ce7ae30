"""Compare fdprice with QuantLib, on one thread, at equal or better accuracy.

    python bench/compare.py [BENCHMARK ...] [--plot FILE]

QuantLib runs at several settings, and fdprice at a sequence of tolerances. Each setting is paired
with the loosest tolerance whose RMS and largest errors are both no worse. fdprice's times include
building its contracts and models; QuantLib's cover `NPV()` alone.

The calibration benchmarks time the fit, and then reprice the quotes under it. "prices" and "fits"
select all the benchmarks of each kind.
"""

import argparse
import itertools
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from fits import FITS, print_fits
from problems import BENCHMARKS, TODAY, Benchmark, EngineFactory

TOLERANCES = [float(f"{tol:.2g}") for tol in np.logspace(-1, -5.5, 19)]
# On a shared machine a core's speed can halve for many seconds. So a benchmark's points are timed
# in `ROUNDS` interleaved rounds of `SECONDS_PER_ROUND` each, and the shortest time is kept.
ROUNDS = 5
SECONDS_PER_ROUND = 0.05
# No tighter tolerance is tried after a run this long, since each takes up to twice as long as the
# last.
MAX_SECONDS_PER_RUN = 2.0

GROUPS = {"prices": [*BENCHMARKS], "fits": [*FITS, "scaling", "chains"]}


class Point:
    """One setting of one library. `prepare` returns a function that prices all the options."""

    def __init__(self, setting: str, prepare: Callable[[], Callable[[], Any]], truth: Any) -> None:
        self.setting, self.prepare, self.options = setting, prepare, len(truth)
        self.seconds = np.inf  # for one option
        errors = np.abs(np.subtract(self.measure_round(), truth))
        self.rms_error, self.largest_error = np.sqrt(np.mean(errors**2)), errors.max()

    def measure_round(self) -> Any:
        compute_values, end = self.prepare(), time.perf_counter() + SECONDS_PER_ROUND
        while True:
            start = time.perf_counter()
            values = compute_values()
            self.seconds = min(self.seconds, (time.perf_counter() - start) / self.options)
            if time.perf_counter() > end:
                return values

    def is_as_accurate(self, other: Point) -> bool:
        return self.rms_error <= other.rms_error and self.largest_error <= other.largest_error


class Outcome(NamedTuple):
    title: str
    ours: list[Point]
    theirs: dict[str, list[Point]]


def attach_engines(benchmark: Benchmark, build_engine: EngineFactory) -> Callable[[], list[float]]:
    """Set each instrument's engine, and return a function that recalculates all their prices."""
    for i, instrument in enumerate(benchmark.instruments):
        instrument.setPricingEngine(build_engine(i))

    def recalculate_prices() -> list[float]:
        for instrument in benchmark.instruments:
            instrument.recalculate()
        return [instrument.NPV() for instrument in benchmark.instruments]

    return recalculate_prices


def run_benchmark(benchmark: Benchmark) -> Outcome:
    truth = (
        benchmark.price(benchmark.truth_tol)
        if benchmark.truth is None
        else attach_engines(benchmark, benchmark.truth)()
    )
    theirs = {
        method: [
            Point(name, partial(attach_engines, benchmark, engine), truth)
            for name, engine in settings.items()
        ]
        for method, settings in benchmark.engines.items()
    }
    ours: list[Point] = []
    for tol in TOLERANCES:
        ours.append(Point(f"{tol:g}", lambda tol=tol: partial(benchmark.price, tol), truth))
        beats_all = all(ours[-1].is_as_accurate(p) for points in theirs.values() for p in points)
        if (beats_all and tol <= 1e-4) or ours[-1].seconds * len(truth) > MAX_SECONDS_PER_RUN:
            break
    for _ in range(ROUNDS - 1):
        for point in itertools.chain(ours, *theirs.values()):
            point.measure_round()
    return Outcome(benchmark.title, ours, theirs)


def format_number(number: float) -> str:
    """Format `number` to two significant digits, the precision of a timing."""
    return f"{float(f'{number:.2g}'):,.12g}"


def print_rows(outcome: Outcome) -> None:
    title = outcome.title
    for method, points in outcome.theirs.items():
        for theirs in points:
            cells = [title, f"{method}, {theirs.setting}"]
            cells += [format_number(1e6 * theirs.seconds), f"{theirs.rms_error:.1e}"]
            ours = next((point for point in outcome.ours if point.is_as_accurate(theirs)), None)
            if ours is None:
                cells += [f"not matched by {outcome.ours[-1].setting}", "", "", "**loss**"]
            else:
                ratio = theirs.seconds / ours.seconds
                cells += [ours.setting, format_number(1e6 * ours.seconds), f"{ours.rms_error:.1e}"]
                cells.append(format_number(ratio) + ("" if ratio >= 1 else ", a **loss**"))
            print(f"| {' | '.join(cells)} |", flush=True)
            title = ""


def plot_outcomes(outcomes: list[Outcome], file: str) -> None:
    import matplotlib.pyplot as plt

    columns = min(len(outcomes) + 1, 4)  # the last panel holds the legend
    rows = len(outcomes) // columns + 1
    figure, grid = plt.subplots(
        rows, columns, figsize=(3.1 * columns, 2.9 * rows), sharey=True, layout="constrained"
    )
    lines = {}
    for panel, outcome in zip(grid.flat, outcomes, strict=False):
        theirs = {f"QuantLib, {method}": points for method, points in outcome.theirs.items()}
        curves = {"fdprice": outcome.ours, **theirs}
        for (label, points), style in zip(curves.items(), (".-", "s-", "^-"), strict=False):
            times, errors = [1e6 * p.seconds for p in points], [p.rms_error for p in points]
            (lines[label],) = panel.loglog(times, errors, style, markersize=5, linewidth=1)
        panel.set_title(outcome.title, fontsize=11)
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        panel.grid(alpha=0.3)
    for panel in grid.flat[len(outcomes) :]:
        panel.axis("off")
    grid.flat[len(outcomes)].legend(lines.values(), lines, loc="center", frameon=False)
    figure.supxlabel("microseconds an option, on one thread")
    figure.supylabel("RMS error")
    figure.savefig(file, dpi=100)


def print_prices(names: list[str], file: str | None) -> None:
    print(f"| Problem | QuantLib {ql.__version__} | µs | RMS error ", end="")
    print("| fdprice `tol` | µs | RMS error | Times as fast |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    outcomes = []
    for name in names:
        outcomes.append(run_benchmark(BENCHMARKS[name]()))
        print_rows(outcomes[-1])
    if file:
        plot_outcomes(outcomes, file)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    known = [*GROUPS, *itertools.chain(*GROUPS.values())]
    parser.add_argument("benchmarks", nargs="*", metavar="BENCHMARK", help=", ".join(known))
    parser.add_argument("--plot", metavar="FILE", help="draw error against time")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.benchmarks if name not in known]:
        parser.error(f"BENCHMARK must be one of {', '.join(known)}, but is {unknown[0]}")
    names = [
        name for given in arguments.benchmarks or GROUPS for name in GROUPS.get(given, [given])
    ]

    ql.Settings.instance().evaluationDate = TODAY
    if prices := [name for name in names if name in BENCHMARKS]:
        print_prices(prices, arguments.plot)
    if prices and len(prices) < len(names):
        print()
    print_fits(names, format_number)


if __name__ == "__main__":
    main()
