"""Removes the axis of a state that holds the spot's last fixing, by taking it as the numeraire.

If the value is homogeneous of degree d, 0 or 1, in the spot S and the fixing F, then

    V(S, F) = (F / F0)^d W(S F0 / F),  where F0 is the state's level today.

F is constant between fixings, so W obeys the model's own equation. On a fixing date it becomes
W(y) = (y / F0)^d W(F0). Today W is V, so the Greeks need no conversion.
"""

from dataclasses import replace
from typing import NamedTuple

from fdprice.protocol._algebra import is_axis, renumber_axes, rewrite_formula
from fdprice.protocol._formula import LAYERS, Formula, Value, depends_on, make_axis
from fdprice.protocol._problem import DynamicsData, Event, Problem, is_spot_fixing, map_formulas
from fdprice.protocol._tracing import is_variable
from fdprice.transforms._homogeneity import has_degree, iter_reads

_SPOT_MASK = 1  # the bit of the first axis


class FixingNumeraire(NamedTuple):
    """The state's `axis`, and the `degree` of every layer in it and the spot."""

    axis: int
    degree: int

    def transform_problem(self, problem: Problem) -> Problem:
        """The problem for W."""
        terms, dynamics = problem
        states = list(terms.states)
        start = states.pop(self.axis - len(dynamics.factors)).start

        def get_new_axis(axis: int) -> int:
            return axis - (axis > self.axis)

        def convert(value: Value) -> Value:
            fixed = rewrite_formula(
                value, lambda part: start if is_axis(part, self.axis) else None, 1 << self.axis
            )
            return renumber_axes(fixed, get_new_axis)

        reduced = map_formulas(terms, convert)
        rescaled_layers = [
            Formula("layer", data=(index,)) * (make_axis(0) / start)
            for index in range(len(terms.layers) if self.degree else 0)
        ]
        events = []
        for event in reduced.events:
            if event.action != "move":
                events.append(event)
            elif event.target != self.axis:
                events.append(event._replace(target=get_new_axis(event.target)))
            else:
                events.append(Event(event.time, "move", 0, start))
                events += [Event(event.time, "update", *x) for x in enumerate(rescaled_layers)]
        focuses = [
            x._replace(axis=get_new_axis(x.axis)) for x in terms.focuses if x.axis != self.axis
        ]
        states = [
            x
            if x.accrual is None
            else replace(x, accrual=convert(x.accrual), decay=convert(x.decay))
            for x in states
        ]
        return Problem(replace(reduced, states=states, events=events, focuses=focuses), dynamics)


def _is_scale_free(dynamics: DynamicsData) -> bool:
    spot = dynamics.factors[0]
    coefficients = [
        dynamics.discount_rate,
        *dynamics.correlations,
        *(x for factor in dynamics.factors for x in (factor.drift, factor.volatility)),
    ]
    return (
        spot.domain == "price"
        and not is_variable(spot.start)
        and not any(depends_on(x, _SPOT_MASK) for x in coefficients)
        and all(has_degree(x.value, int(x.target == 0), _SPOT_MASK) for x in dynamics.events)
    )


def _is_homogeneous(problem: Problem, axis: int, degree: int) -> bool:
    """Whether the layers have `degree` in the spot and the state on `axis`, and other states 0."""
    terms = problem.terms
    scaled = _SPOT_MASK | 1 << axis | LAYERS * degree
    required = [(state.accrual, 0) for state in terms.states]
    required += [
        (event.value, int(event.target == axis) if event.action == "move" else degree)
        for event in terms.events
    ]
    for layer in terms.layers:
        required += [(layer.spread, 0), (layer.income, degree)]
        required += [(bound.value, degree) for bound in layer.bounds]
    for read in iter_reads(terms):
        if read._data[1] == axis:
            return False
        required.append((read._operands[0], int(read._data[1] == 0)))
    distinct = {(id(value), d): (value, d) for value, d in required if value is not None}
    return all(has_degree(value, d, scaled) for value, d in distinct.values())


def find_fixing_numeraire(problem: Problem) -> FixingNumeraire | None:
    """None unless a state is a fixing of the spot, and the terms and the model scale with both."""
    terms, dynamics = problem
    followers = [
        (axis, state)
        for axis, state in enumerate(terms.states, len(dynamics.factors))
        if state.shares_nodes or state.extreme
    ]
    if len(followers) != 1 or not is_spot_fixing(terms, *followers[0]):
        return None
    if any(layer.walls for layer in terms.layers) or not _is_scale_free(dynamics):
        return None
    axis = followers[0][0]
    degree = next((d for d in (0, 1) if _is_homogeneous(problem, axis, d)), None)
    return None if degree is None else FixingNumeraire(axis, degree)
