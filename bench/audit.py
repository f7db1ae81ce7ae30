"""Audit the accuracy of `price` on random cases, against reference values, one family at a time.

    python bench/audit.py [FAMILY ...] [--cases 200] [--seed 0] [--seconds S] [--cache DIRECTORY]

A family passes when 99.5% of its prices are within `tol`, 97% are within their own `error`, and
none that reports convergence is off by more than twice `tol`. A case that does not converge counts
as outside `tol`. The cases are in tests/python: those with an independent formula in families.py,
and those whose reference is a far tighter solve in cross_families.py.
"""

import argparse
import hashlib
import json
import re
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fdprice as fd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "python"))
from families import FAMILIES, draw_case
from sampling import Case

WITHIN_TOL = 0.995
WITHIN_ERROR = 0.97
MAX_ERROR_RATIO = 2.0
# The formulas' own error, as a fraction of the tolerances that are drawn.
FORMULA_ERROR = 1e-3
# A reference solve's tolerance is `REFERENCE_FRACTION` of the smaller of the case's tolerance and
# the reported error, but at least `MIN_REFERENCE_FRACTION` of the case's tolerance.
REFERENCE_FRACTION, MIN_REFERENCE_FRACTION = 1 / 30, 1 / 300
REFERENCE_MAX_WORK = 2e8

LONG_LIST = re.compile(r"\[[^][]{60,}\]")
HEADER = (
    f"{'family':<18}{'truth':>8}{'cases':>6}{'converged':>11}{'within tol':>12}{'within error':>14}"
    f"{'worst / tol':>13}{'median ms':>11}{'max ms':>9}"
)


class Estimate(NamedTuple):
    """An audited value and its error estimate."""

    value: float
    error: float


def solve_case(case: Case, tol: float, max_work: float = 1e9) -> tuple[Estimate, fd.Result]:
    """Price `case`, and return the audited value with the full result."""
    method = fd.FiniteDifference(max_work=max_work)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ConvergenceWarning)
        result = fd.price(case.contract, case.model, tol=tol, method=method, threads=1)
    return Estimate(float(result.value), float(result.error)), result


def find_truth(case: Case, claimed: float) -> Estimate:
    if case.formula is not None:
        return Estimate(float(case.formula()), FORMULA_ERROR * case.tol)
    tol = max(REFERENCE_FRACTION * min(claimed, case.tol), MIN_REFERENCE_FRACTION * case.tol)
    return solve_case(case, tol, REFERENCE_MAX_WORK)[0]


def load_or_find_truth(case: Case, claimed: float, cache_directory: Path | None) -> Estimate:
    if cache_directory is None:
        return find_truth(case, claimed)
    with np.printoptions(threshold=sys.maxsize):
        path = cache_directory / hashlib.sha256(repr(case[:3]).encode()).hexdigest()[:24]
    if not path.exists():
        cache_directory.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(find_truth(case, claimed)))
    return Estimate(*json.loads(path.read_text()))


class Outcome(NamedTuple):
    seed: int
    case: Case
    found: Estimate
    truth: Estimate
    result: fd.Result
    seconds: float

    @property
    def error_ratio(self) -> float:
        """The true error, in units of the tolerance."""
        return abs(self.found.value - self.truth.value) / self.case.tol

    @property
    def is_within_tol(self) -> bool:
        return bool(self.result.converged) and self.error_ratio <= 1

    @property
    def is_within_error(self) -> bool:
        return self.error_ratio * self.case.tol <= self.found.error + self.truth.error

    def __str__(self) -> str:
        case, result = self.case, self.result
        trade = f"{case.contract!r}, {case.model!r}"
        trade = LONG_LIST.sub(lambda m: f"[{m[0].count(',') + 1} numbers]", trade)
        return (
            f"  seed {self.seed}: {trade}, tol={case.tol:.4g}\n"
            f"    true {self.truth.value:.9g} to {self.truth.error:.0e}, off by "
            f"{self.found.value - self.truth.value:.2e}, error {self.found.error:.2e}, converged "
            f"{result.converged}, nodes {result.nodes}, steps {result.steps}, {self.seconds:.2f} s"
        )


def run_case(family: str, seed: int, cache: Path | None) -> Outcome:
    case = draw_case(family, seed)
    try:
        start = time.process_time()
        found, result = solve_case(case, case.tol)
        seconds = time.process_time() - start
        return Outcome(
            seed, case, found, load_or_find_truth(case, found.error, cache), result, seconds
        )
    except Exception:
        print(f"{family}, seed {seed}: {case}", file=sys.stderr)
        raise


def report_family(family: str, outcomes: list[Outcome], show: int) -> bool:
    """Print the family's row and up to `show` of its worst cases. Return whether it passes."""
    converged = [outcome for outcome in outcomes if outcome.result.converged]
    within_tol = np.mean([outcome.is_within_tol for outcome in outcomes])
    within_error = np.mean([outcome.is_within_error for outcome in outcomes])
    worst = max((outcome.error_ratio for outcome in converged), default=0)
    milliseconds = 1e3 * np.array([outcome.seconds for outcome in outcomes])
    passes = within_tol >= WITHIN_TOL and within_error >= WITHIN_ERROR and worst <= MAX_ERROR_RATIO
    print(
        f"{family:<18}{'tighter' if outcomes[0].case.formula is None else 'formula':>8}"
        f"{len(outcomes):>6}{len(converged) / len(outcomes):>11.1%}"
        f"{within_tol:>12.1%}{within_error:>14.1%}"
        f"{worst:>13.2f}{np.median(milliseconds):>11.1f}{milliseconds.max():>9.0f}"
        f"{'' if passes else '  FAILS'}",
        flush=True,
    )
    failures = [
        outcome for outcome in outcomes if not (outcome.is_within_tol and outcome.is_within_error)
    ]
    for outcome in sorted(
        failures, key=lambda outcome: (outcome.is_within_tol, -outcome.error_ratio)
    )[:show]:
        print(outcome)
    return bool(passes)


def iter_seeds(seconds: float, seeds: range) -> Iterator[int]:
    """Yield the first of `seeds`, and further ones until `seconds` of CPU time have passed."""
    end = time.process_time() + seconds
    for seed in seeds:
        yield seed
        if time.process_time() > end:
            return


def build_parser(description: str | None, cases: int) -> argparse.ArgumentParser:
    """Build a parser with the flags that every audit takes."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--cases", type=int, default=cases, help="for each family")
    parser.add_argument("--seed", type=int, default=0, help="of the first case")
    parser.add_argument("--seconds", type=float, default=np.inf, help="the limit for each family")
    parser.add_argument("--show", type=int, default=0, help="print this many of the worst cases")
    return parser


def parse_options(parser: argparse.ArgumentParser) -> argparse.Namespace:
    options = parser.parse_args()
    if unknown := [family for family in options.families if family not in FAMILIES]:
        parser.error(f"FAMILY must be one of {', '.join(FAMILIES)}, but is {unknown[0]}")
    if options.cases < 1:
        parser.error(f"--cases must be positive, but is {options.cases}")
    return options


def main() -> int:
    parser = build_parser(__doc__, cases=200)
    parser.add_argument(
        "--cache", type=Path, help="a directory that caches true values between runs"
    )
    options = parse_options(parser)
    seeds = range(options.seed, options.seed + options.cases)
    print(HEADER)
    results = [
        report_family(
            family,
            [run_case(family, seed, options.cache) for seed in iter_seeds(options.seconds, seeds)],
            options.show,
        )
        for family in options.families or FAMILIES
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
