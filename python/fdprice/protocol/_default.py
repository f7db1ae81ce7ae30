"""What becomes of a contract's claims when the asset's issuer defaults.

A claim that says what it pays on default ends there. Any other goes on, on what is left of the
asset. It gets a post-default layer, into which it turns at the hazard rate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdprice._inputs._dates import NEVER
from fdprice.protocol._algebra import is_axis, rewrite_formula, shift_layer_indexes
from fdprice.protocol._formula import LAYERS, Formula, Value, depends_on, make_axis, where
from fdprice.protocol._problem import Bound, Focus, LayerRules, StateRules, TermsData, map_formulas

_SPOT = make_axis(0)
_FIRST_AXIS_MASK = 1


class DefaultRisk(NamedTuple):
    """Default has intensity `hazard`, and scales the first factor by `remaining_fraction`."""

    hazard: Value
    remaining_fraction: Value
    drift: Value
    """The compensator that was added to the first factor's drift."""


def needs_post_default_layers(terms: TermsData, default: DefaultRisk) -> bool:
    """Whether a claim survives default with a value that may differ from its pre-default one."""
    if all(layer.ends_on_default for layer in terms.layers):
        return False
    if any(layer.ends_on_default for layer in terms.layers):
        return True
    if np.all(default.remaining_fraction == 1):
        return False
    is_monitored = any(layer.walls for layer in terms.layers) or any(
        s.extreme for s in terms.states
    )
    return is_monitored or any(
        depends_on(value, _FIRST_AXIS_MASK) for value in _iter_formulas(terms)
    )


def _iter_formulas(terms: TermsData) -> Iterator[Value | None]:
    yield from (event.value for event in terms.events)
    yield from (state.accrual for state in terms.states)
    for layer in terms.layers:
        yield from (layer.income, layer.spread, *(bound.value for bound in layer.bounds))


def add_post_default_layers(
    terms: TermsData, default: DefaultRisk, starts: Sequence[Value]
) -> TermsData:
    """Prepends a post-default copy of each layer. `starts` are the factors' initial values."""
    count, worthless = len(terms.layers), bool(np.all(default.remaining_fraction == 0))
    terms, flag = _extend_additive_states(terms, len(starts)), None
    if worthless and any(
        depends_on(change, _FIRST_AXIS_MASK) for change in _iter_state_updates(terms)
    ):
        flag = len(starts) + len(terms.states)
        terms = _add_default_indicator(terms, flag)
    after = map_formulas(terms, _substitute_zero_spot) if worthless else terms
    before = map_formulas(terms, lambda value: shift_layer_indexes(value, count))

    post_default_layers = []
    for index, (post_default_layer, layer) in enumerate(
        zip(after.layers, before.layers, strict=True)
    ):
        if layer.ends_on_default:
            post_default_layers.append(LayerRules())
            continue
        value: Value = Formula("layer", data=(index,))
        if not worthless:
            value = _evaluate_after_default(value, terms, default.remaining_fraction)
        elif flag is not None:
            value = Formula("layer_at", 1.0, data=(index, flag))
        post_default_layers.append(
            _resolve_walls_at_zero(post_default_layer)
            if worthless
            else replace(post_default_layer, drift=-1.0 * default.drift)
        )
        layer.spread = default.hazard + (0.0 if layer.spread is None else layer.spread)
        layer.income = value * default.hazard + (0.0 if layer.income is None else layer.income)

    events = []
    for early, late in zip(before.events, after.events, strict=True):
        if early.action == "move":  # which is for all the layers at once
            events.append(early)
            continue
        if not terms.layers[late.target].ends_on_default:
            events.append(late)
        events.append(early._replace(target=early.target + count))
    landing = [] if worthless else [Focus(0, starts[0] * default.remaining_fraction, gathers=True)]
    return replace(
        terms,
        layers=[*post_default_layers, *before.layers],
        events=events,
        focuses=[*terms.focuses, *landing],
    )


def _iter_state_updates(terms: TermsData) -> Iterator[Value | None]:
    yield from (event.value for event in terms.events if event.action == "move")
    yield from (state.accrual for state in terms.states)


def _extend_additive_states(terms: TermsData, factors: int) -> TermsData:
    """Makes the grid of each additive state cover its start, as default lowers its path."""
    sums = [(i, state) for i, state in enumerate(terms.states, factors) if state.additive]
    return replace(
        terms,
        states=[replace(state, additive=False) for state in terms.states],
        focuses=[*terms.focuses, *(Focus(i, state.start, gathers=True) for i, state in sums)],
    )


def _add_default_indicator(terms: TermsData, flag: int) -> TermsData:
    """Adds a state on axis `flag` that is 1 after default, where other states see a zero spot."""
    spot = _SPOT * (1.0 - make_axis(flag))

    def apply_indicator(value: Value) -> Value:
        return rewrite_formula(
            value, lambda part: spot if is_axis(part, 0) else None, _FIRST_AXIS_MASK
        )

    states = [
        state if state.accrual is None else replace(state, accrual=apply_indicator(state.accrual))
        for state in terms.states
    ]
    events = [
        e._replace(value=apply_indicator(e.value)) if e.action == "move" else e
        for e in terms.events
    ]
    return replace(terms, states=[*states, StateRules(0.0, (0.0, 1.0))], events=events)


def _substitute_zero_spot(value: Value) -> Value:
    return rewrite_formula(value, lambda part: 0.0 if is_axis(part, 0) else None, _FIRST_AXIS_MASK)


def _resolve_walls_at_zero(post_default_layer: LayerRules) -> LayerRules:
    """Replaces walls for a zero spot, which hits any lower wall and never an upper one."""
    wall = next((wall for wall in post_default_layer.walls if wall.side == "lower"), None)
    if wall is None:
        return replace(post_default_layer, walls=[])
    active = 1.0 if wall.active is None else wall.active
    unbounded = [Bound("lower", -(NEVER**2)), Bound("upper", NEVER**2)]
    bounds = [*post_default_layer.bounds, *unbounded]
    held = [bound._replace(value=where(active, wall.value, bound.value)) for bound in bounds]
    return replace(post_default_layer, walls=[], bounds=held)


def _evaluate_after_default(value: Value, terms: TermsData, remaining_fraction: Value) -> Value:
    """`value` on the post-default layers at the reduced spot, which may be off the grid."""
    landing = _SPOT * remaining_fraction

    def replace_part(part: Formula) -> Value | None:
        if part._operation != "layer":
            return landing if is_axis(part, 0) else None
        index = part._data[0]
        there: Value = Formula("layer_at", landing, data=(index, 0))
        for wall in terms.layers[index].walls:
            if wall.side == "lower":
                hit = (landing <= wall.level) * (1.0 if wall.active is None else wall.active)
                there = where(
                    hit, _evaluate_after_default(wall.value, terms, remaining_fraction), there
                )
        return there

    return rewrite_formula(value, replace_part, LAYERS | _FIRST_AXIS_MASK)
