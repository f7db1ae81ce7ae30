"""The exercise styles that options share."""

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice.protocol import Formula, Layer, Terms, maximum

type Exercise = str | tuple[float, ...] | NDArray[np.str_]
"""A style, the times of a Bermudan option, or a style for each option of a batch."""

STYLES = ("european", "american")


def check_exercise(exercise: _checks.TimeLike, expiry: Number) -> Exercise:
    if type(exercise) is str and exercise in STYLES:
        return exercise
    if contains_text(exercise):
        return _checks.normalize_choice("exercise", exercise, STYLES)
    try:
        return _checks.check_event_times("exercise", exercise, expiry)
    except TypeError:
        raise TypeError(
            f"exercise must be 'european', 'american' or a list of times, but is {exercise!r}"
        ) from None


def contains_text(value: object) -> bool:
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return value.dtype.kind in "UT"
    return any(isinstance(entry, str) for entry in np.asarray(value, dtype=object).flat)


def add_option(terms: Terms, gain: Formula, exercise: Exercise) -> Layer:
    """A layer for the right to take `gain`: at expiry, and as `exercise` allows before it."""
    return add_right(terms, maximum(gain, 0.0), gain, exercise)


def add_right(terms: Terms, payoff: Formula, gain: Formula, exercise: Exercise) -> Layer:
    """A layer that pays `payoff` at expiry, unless the holder has taken `gain` before."""
    option = terms.layer()
    option.set(terms.expiry, payoff)
    if isinstance(exercise, tuple):
        option.at_least(gain, exercise)
    elif not isinstance(exercise, str):
        raise TypeError("exercise must be one style here: only fdprice's own contracts mix them")
    elif exercise == "american":
        option.at_least(gain)
    return option
