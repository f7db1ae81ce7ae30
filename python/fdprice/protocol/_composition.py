"""Combines the layers and the states of several contracts' terms."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from fdprice._inputs._dates import SAME_DATE
from fdprice.protocol._algebra import (
    renumber_axes,
    rewrite_formula,
    shift_layer_indexes,
    substitute_expiry,
)
from fdprice.protocol._formula import EXPIRY, Formula, Value
from fdprice.protocol._problem import Event, TermsData, map_formulas
from fdprice.protocol._tracing import evaluate_constant


def append_terms(
    terms: TermsData, other: TermsData, factor_count: int, observables: Collection[Value]
) -> None:
    """Appends the layers, states and rules of `other` to `terms`, which ends no earlier.

    `EXPIRY` keeps the meaning that it has in `other`, except inside the model's `observables`.
    """
    layer_shift, state_shift = len(terms.layers), len(terms.states)

    def get_new_axis(axis: int) -> int:
        return axis if axis < factor_count else axis + state_shift

    def fix_expiry(part: Formula) -> Value | None:
        if part is EXPIRY:
            return other.expiry
        return part if any(part is observable for observable in observables) else None

    def convert(value: Value) -> Value:
        value = rewrite_formula(value, fix_expiry, EXPIRY._dependencies)
        return renumber_axes(shift_layer_indexes(value, layer_shift), get_new_axis)

    converted = map_formulas(other, convert)
    for layer in converted.layers:
        bounds = [x._replace(start=convert(x.start), end=convert(x.end)) for x in layer.bounds]
        terms.layers.append(replace(layer, bounds=bounds))
    # After `other` expires its layers hold whatever their income and walls give them.
    terms.events += [
        Event(other.expiry, "update", index, 0.0)
        for index, layer in enumerate(converted.layers, layer_shift)
        if layer.walls or layer.income is not None
    ]
    for time, action, target, value in converted.events:
        new_target = get_new_axis(target) if action == "move" else target + layer_shift
        terms.events.append(Event(convert(time), action, new_target, value))
    terms.focuses += [focus._replace(axis=get_new_axis(focus.axis)) for focus in other.focuses]
    terms.states += [
        state
        if state.accrual is None
        else replace(state, accrual=convert(state.accrual), decay=convert(state.decay))
        for state in other.states
    ]


def depends_on_path(terms: TermsData, claims: Collection[int], until: Any) -> bool:
    """Whether a state or one of the layers `claims` has a rule before `until`, besides exercise."""
    if any(state.accrual is not None or state.extreme for state in terms.states):
        return True
    if any(terms.layers[claim].walls for claim in claims):
        return True
    times = (
        evaluate_constant(substitute_expiry(event.time, terms.expiry))
        for event in terms.events
        if event.action == "move" or (event.action == "update" and event.target in claims)
    )
    return any(np.any((time < until - SAME_DATE) * (time > -SAME_DATE)) for time in times)
