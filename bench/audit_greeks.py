"""Audit the Greeks on random cases, against finite differences of their formulas.

    python bench/audit_greeks.py [FAMILY ...] [--cases 40] [--seed 0] [--seconds S] [--show 3]

A family passes when 95% of its Greeks are within their own `errors`, and when, with tolerances
between 0.1% and 1% of their sizes, 99.5% are within tolerance and none is off by more than twice
that. A Greek that does not converge counts as outside its tolerance.
"""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fdprice as fd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "python"))
from audit import build_parser, iter_seeds, parse_options

from families import FAMILIES, draw_case
from reference_greeks import compute_reference_greeks

WITHIN_ERROR = 0.95
WITHIN_TOL = 0.995
MAX_ERROR_RATIO = 2.0
# The noise in the differenced formulas, as a fraction of a Greek's size.
FORMULA_ERROR = 1e-4

HEADER = (
    f"{'family':<18}{'greeks':>7}{'within 1%':>11}{'within error':>14}{'within tol':>12}"
    f"{'worst / tol':>13}"
)


class Outcome(NamedTuple):
    """One Greek's errors, as fractions of its size. True errors exclude the reference's own."""

    seed: int
    name: str
    true_error: float
    error: float
    tol: float
    true_error_with_tol: float
    converged: bool


def run_case(family: str, seed: int) -> list[Outcome]:
    case, truths = draw_case(family, seed), compute_reference_greeks(family, seed)
    if not truths:
        return []
    relative_tol = 10 ** np.random.default_rng(seed).uniform(-3, -2)
    tols = {name: relative_tol * truth.size for name, truth in truths.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ConvergenceWarning)
        default_result = fd.price(case.contract, case.model, greeks=list(truths), threads=1)
        result_with_tol = fd.price(case.contract, case.model, tol=tols, threads=1)

    def measure_error(result: fd.Result, name: str) -> float:
        value, uncertainty, size = truths[name]
        return max((abs(getattr(result, name) - value) - uncertainty) / size - FORMULA_ERROR, 0.0)

    return [
        Outcome(
            seed,
            name,
            measure_error(default_result, name),
            default_result.errors[name] / truth.size,
            relative_tol,
            measure_error(result_with_tol, name),
            result_with_tol.errors[name] <= tols[name],
        )
        for name, truth in truths.items()
    ]


def report_family(family: str, outcomes: list[Outcome], show: int) -> bool:
    """Print the family's row and up to `show` of its failures. Return whether it passes."""
    covered = [x.true_error <= x.error for x in outcomes]
    within_tol = [x.converged and x.true_error_with_tol <= x.tol for x in outcomes]
    worst = max((x.true_error_with_tol / x.tol for x in outcomes if x.converged), default=0)
    passes = (
        np.mean(covered) >= WITHIN_ERROR
        and np.mean(within_tol) >= WITHIN_TOL
        and worst <= MAX_ERROR_RATIO
    )
    print(
        f"{family:<18}{len(outcomes):>7}{np.mean([x.true_error <= 0.01 for x in outcomes]):>11.1%}"
        f"{np.mean(covered):>14.1%}{np.mean(within_tol):>12.1%}{worst:>13.2f}"
        f"{'' if passes else '  FAILS'}",
        flush=True,
    )
    for failure in [
        x for x, *fine in zip(outcomes, covered, within_tol, strict=True) if not all(fine)
    ][:show]:
        print(f"  {failure}")
    return bool(passes)


def main() -> int:
    options = parse_options(build_parser(__doc__, cases=40))
    print(HEADER)
    passes = True
    for family in options.families or FAMILIES:
        seeds = iter_seeds(options.seconds, range(options.seed, options.seed + options.cases))
        if outcomes := [outcome for seed in seeds for outcome in run_case(family, seed)]:
            passes &= report_family(family, outcomes, options.show)
    return 0 if passes else 1


if __name__ == "__main__":
    sys.exit(main())
