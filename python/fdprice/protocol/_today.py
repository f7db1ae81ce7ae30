"""Decides today's observations at today's point, so that the Greeks do not read across a jump."""

from collections.abc import Sequence
from dataclasses import replace

from fdprice._inputs._dates import SAME_DATE
from fdprice.protocol._algebra import iter_subformulas, rewrite_formula, substitute_axes
from fdprice.protocol._formula import GRID, JUMPS, LAYERS, Formula, Value, depends_on
from fdprice.protocol._problem import Event, Problem


def resolve_initial_observations(problem: Problem) -> Problem:
    """`problem`, with each comparison of the factors in today's events made at their start.

    The value at today's point is unchanged. Elsewhere on today's slice it is the smooth
    continuation of that value, from which a stencil may read delta and gamma.
    """
    terms, dynamics = problem
    today = [event for event in terms.events if _is_today(event)]
    if not any(depends_on(event.value, JUMPS) for event in today):
        return problem
    starts = [factor.start for factor in dynamics.factors]
    if any(map(_is_today, dynamics.events)) or _depends_on_other_levels(today, len(starts)):
        return problem
    other_variables = GRID & ~((1 << len(starts)) - 1)

    def resolve_comparison(part: Formula) -> Value | None:
        is_observation = part._operation == "greater" and not depends_on(part, other_variables)
        return substitute_axes(part, starts) if is_observation else None

    events = [
        event._replace(value=rewrite_formula(event.value, resolve_comparison, JUMPS))
        if _is_today(event)
        else event
        for event in terms.events
    ]
    return problem._replace(terms=replace(terms, events=events))


def _is_today(event: Event) -> bool:
    return type(event.time) is float and -SAME_DATE <= event.time <= SAME_DATE


def _depends_on_other_levels(events: Sequence[Event], factor_count: int) -> bool:
    """Whether an event reads a layer at another level of a factor than today's."""
    return any(
        part._operation == "layer_at" and part._data[1] < factor_count
        for event in events
        for part in iter_subformulas(event.value, LAYERS)
    ) or any(event.action == "move" and event.target < factor_count for event in events)
