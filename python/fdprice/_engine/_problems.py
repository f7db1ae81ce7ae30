"""Builds the problem of a contract under a model, and chooses its coordinate transform."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice.models._horizon import adapt_to_expiry
from fdprice.protocol import Contract, Dynamics, Market, Model, Terms, Value
from fdprice.protocol._coordinates import CoordinateTransform
from fdprice.protocol._formula import as_formula, is_constant
from fdprice.protocol._problem import Problem
from fdprice.transforms import _fixing, _numeraire, _rotation, _shear

# The fraction of `tol` allocated to a cash or forward subproblem, which converges on coarse grids.
_CASH_TOL_FRACTION = 0.05
_ALL_ROWS = np.array(True)


class Subproblem(NamedTuple):
    """One problem to solve. The contract's value is the sum over its subproblems."""

    transform_problem: Callable[[Problem], Problem]
    """Builds the subproblem from the original problem, or from a bumped copy of it."""
    transforms: Sequence[CoordinateTransform] = ()
    tol_fraction: float = 1.0
    """The fraction of `tol` that is allocated to this subproblem."""


class TransformChoice(NamedTuple):
    transform: str
    parts: Sequence[Subproblem]
    row_mask: NDArray[np.bool_] = _ALL_ROWS
    """The rows of a batch for which the transform reduces the work, or was requested."""
    nonnegative: bool = False
    """Whether the parts are split from a payoff that is nonnegative."""


NO_TRANSFORM = TransformChoice("none", [Subproblem(lambda problem: problem)])


def build_market(contract: Contract, model: Model) -> Market:
    dynamics = _checks.check_instance("model.dynamics()", model.dynamics(), Dynamics, "Dynamics")
    return Market(dynamics, type(contract).__name__, type(model).__name__, contract._find_calendar)


def build_problem(contract: Contract, model: Model) -> tuple[Market, Problem]:
    """Returns the `Market` that the contract's terms refer to, and the untransformed problem."""
    return _combine_terms_and_dynamics(
        contract, adapt_to_expiry(model, lambda: get_expiry(contract, model))
    )


def get_expiry(contract: Contract, model: Model) -> Value:
    """The expiry of the contract's terms, which the built-in options state as an argument."""
    inner: object = contract
    while type(inner).__module__ == "fdprice":
        fields = vars(inner)
        if "expiry" in fields and "bond" not in fields and "option" not in fields:
            expiry: Value = fields["expiry"]
            return expiry
        inner = fields.get("option")
    return _combine_terms_and_dynamics(contract, model)[1].terms.expiry


def _combine_terms_and_dynamics(contract: Contract, model: Model) -> tuple[Market, Problem]:
    market = build_market(contract, model)
    terms = _checks.check_instance("contract.terms()", contract.terms(market), Terms, "Terms")
    return terms._market, Problem(
        terms._market._apply_default_risk(terms._build_data()), terms._market._dynamics._data
    )


def _extract_cash_split(problem: Problem, index: int) -> Problem:
    halves = _numeraire.split_cash(problem)
    assert halves is not None  # a bump keeps the form of the terms
    return halves[index]


def _choose_numeraire(problem: Problem) -> TransformChoice | None:
    if (fixing := _fixing.find_fixing_numeraire(problem)) is not None:
        return TransformChoice("numeraire", [Subproblem(fixing.transform_problem)])
    if _numeraire.can_change_numeraire(problem):
        return TransformChoice(
            "numeraire",
            [
                Subproblem(
                    _numeraire.change_numeraire, [_numeraire.build_numeraire_transform(problem)]
                )
            ],
        )
    halves = _numeraire.split_cash(problem)
    if halves is None or not _numeraire.can_change_numeraire(halves[0]):
        return None
    asset = Subproblem(
        lambda original: _numeraire.change_numeraire(_extract_cash_split(original, 0)),
        [_numeraire.build_numeraire_transform(problem)],
        1 - _CASH_TOL_FRACTION,
    )
    return TransformChoice(
        "numeraire",
        [
            asset,
            Subproblem(
                lambda original: _extract_cash_split(original, 1), tol_fraction=_CASH_TOL_FRACTION
            ),
        ],
    )


def _choose_parity_split(problem: Problem, normal: Floats) -> TransformChoice:
    row_mask = _rotation.should_split_by_parity(problem, normal)
    if not row_mask.any():
        return TransformChoice("none", [Subproblem(_rotation.build_kink_focuser(problem, normal))])
    rotation = _rotation.Rotation(problem, normal)
    put = Subproblem(
        lambda original: rotation.transform_problem(_rotation.split_by_parity(original, normal)[0]),
        [rotation.build_transform()],
        1 - _CASH_TOL_FRACTION,
    )
    forward = Subproblem(
        lambda original: _rotation.split_by_parity(original, normal)[1],
        tol_fraction=_CASH_TOL_FRACTION,
    )
    min_payoff = as_formula(problem.terms.events[0].value)._operands[1]
    return TransformChoice("rotate", [put, forward], row_mask, is_constant(min_payoff, 0))


def _choose_rotation(problem: Problem, requested: str | None) -> TransformChoice | None:
    if not _rotation.can_rotate(problem):
        return None
    normal = None if requested == "decorrelate" else _rotation.compute_kink_normal(problem)
    row_mask = _rotation.should_rotate(problem, normal) if requested is None else _ALL_ROWS
    if normal is None and (requested == "rotate" or not row_mask.any()):
        return None
    if normal is not None and not row_mask.any():
        return _choose_parity_split(problem, normal)
    rotation = _rotation.Rotation(problem, normal)
    return TransformChoice(
        "decorrelate" if normal is None else "rotate",
        [Subproblem(rotation.transform_problem, [rotation.build_transform()])],
        row_mask,
    )


def _choose_shear(problem: Problem, requested: str | None) -> TransformChoice | None:
    shear = _shear.Shear.from_problem(problem, always=requested is not None)
    if shear is None:
        return None
    parts = [Subproblem(shear.transform_problem, [shear.build_transform()])]
    return TransformChoice("shear", parts, shear.row_mask if requested is None else _ALL_ROWS)


_REQUIREMENTS = {
    "shear": "Heston's variance as the second of two factors, and no barriers or path states",
    "numeraire": "one path state, payoffs that scale with it and the spot, and a model with no "
    "dividends or local volatility, and no jumps under an average or a continuous extreme",
    "decorrelate": "lognormal assets with constant volatilities, and no dividends or barriers",
    "rotate": "lognormal assets with constant volatilities, no dividends or barriers, and a payoff "
    "with one kink",
}


def needs_transform(problem: Problem) -> Any:
    """False if `choose_transform` is certain to return `NO_TRANSFORM` for `problem`.

    If that depends on traced inputs, the result is a formula of them.
    """
    if any(not state.nodes for state in problem.terms.states) or _rotation.can_rotate(problem):
        return True
    return _shear.should_shear(problem)


def choose_transform(problem: Problem, requested: str | None) -> TransformChoice:
    """`requested` is `FiniteDifference.transform`. None selects one if it reduces the work."""
    choice = None
    if problem.terms.states and requested in (None, "numeraire"):
        choice = _choose_numeraire(problem)
    elif len(problem.dynamics.factors) > 1 and requested in (None, "rotate", "decorrelate"):
        choice = _choose_rotation(problem, requested)
    if choice is None and len(problem.dynamics.factors) > 1 and requested in (None, "shear"):
        choice = _choose_shear(problem, requested)
    if choice is None and requested in _REQUIREMENTS:
        raise ValueError(
            f"transform {requested!r} needs {_REQUIREMENTS[requested]}: leave it as None"
        )
    return choice or NO_TRANSFORM
