"""The Hull-White lattice and the binomial tree, as methods."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from fdprice import _core
from fdprice._engine._problems import build_problem
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import ACTUAL_365, DateLike, build_calendar
from fdprice._inputs._exports import set_public_module
from fdprice._methods._finite_difference import Method
from fdprice.protocol import Contract, Model
from fdprice.protocol._problem import Request

_MAX_STEPS = 1_000_000


@set_public_module
@dataclass(frozen=True, eq=False)
class TreeSlice:
    """The nodes that can be reached at one time. Each array has a row for each node.

    Attributes:
        time: In years from today.
        levels: A column for each of the model's factors, in its own units.
        rates: The short rate, as a fraction a year.
        values: The contract's value, including any payment at that time.
        branches: The rows of the next slice to which the node leads: 2, 3 or 9, and none at expiry.
        probabilities: One for each branch.
    """

    time: float
    levels: Floats
    rates: Floats
    values: Floats
    branches: NDArray[np.int32]
    probabilities: Floats


class _TreeMethod(Method):
    _scheme: ClassVar[str]

    @property
    def _has_fixed_grid(self) -> bool:
        return True

    def _price_batch(
        self, request: Request, rows: int, flatten: _core._Flatten
    ) -> _core._ResultArrays:
        numbers, sizes, converged, _ = _core.price_on_tree(self, request, rows, flatten)
        return numbers, sizes, converged, self._scheme

    def tree(
        self,
        contract: Contract,
        model: Model,
        *,
        as_of: DateLike | None = None,
        day_count: str = ACTUAL_365,
    ) -> tuple[TreeSlice, ...]:
        """Every node, branch and probability, from today to expiry, for one contract.

        Args:
            contract: What is priced, such as a `Vanilla`.
            model: What it is priced under, such as a `BlackScholes`.
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        _checks.check_instance("contract", contract, Contract, "a contract, such as Vanilla")
        _checks.check_instance("model", model, Model, "a model, such as BlackScholes")
        calendar = build_calendar(as_of, day_count)
        market, problem = build_problem(
            convert_to_years("contract", contract, calendar),
            convert_to_years("model", model, calendar),
        )
        request = Request(problem, (), None, None, 1)
        if _core.find_arrays(request):
            raise ValueError("tree needs a single contract, but contract or model holds an array")
        if market._transform is not None:
            raise ValueError(f"tree needs the model's own factors, but contract is {contract!r}")
        return tuple(
            TreeSlice(
                time,
                levels.reshape(len(values), -1),
                rates,
                values,
                branches.reshape(len(values), -1),
                probabilities.reshape(len(values), -1),
            )
            for time, levels, rates, values, branches, probabilities in _core.inspect_tree(
                self, request
            )
        )


class Lattice(_TreeMethod):
    """The branching lattice of Hull and White (1990), for models of one or two factors.

    The error, of first order in `dt`, is not estimated.

    Args:
        dt: The length of a step, in years. Steps are shorter where they must be to hit a date.
        discounting: Each step discounts by exp(-r dt) if "continuous", and by 1 / (1 + r dt) if
            "simple".
        smooth: Whether kinks and jumps in payoffs are averaged over their cells.
    """

    dt: float
    discounting: str
    smooth: bool
    _scheme = "lattice"

    def __init__(self, dt: float, discounting: str = "continuous", *, smooth: bool = False) -> None:
        self._set_fields(
            dt=_checks.check_scalar("dt", dt, _checks.check_positive),
            discounting=_checks.check_choice("discounting", discounting, ("continuous", "simple")),
            smooth=_checks.check_bool("smooth", smooth),
        )


class Binomial(_TreeMethod):
    """The binomial tree of `steps` equal steps, for one price of constant volatility.

    With m the drift of the price's logarithm, that moves by +-vol sqrt(dt) with probabilities
    1/2 +- m sqrt(dt) / (2 vol) under the `rule` "cox_ross_rubinstein", and by m dt +- vol sqrt(dt)
    with probabilities 1/2 under "jarrow_rudd". Dates move to the nearest step. Dividends must be
    proportional.

    Args:
        steps: The number of time steps.
        rule: "cox_ross_rubinstein" or "jarrow_rudd".
    """

    steps: int
    rule: str
    _scheme = "binomial"

    def __init__(self, steps: int, rule: str = "cox_ross_rubinstein") -> None:
        self._set_fields(
            steps=_checks.check_integer("steps", steps, 1, _MAX_STEPS),
            rule=_checks.check_choice("rule", rule, ("cox_ross_rubinstein", "jarrow_rudd")),
        )
