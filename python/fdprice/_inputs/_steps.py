"""A level that changes on dates."""

import bisect
from collections.abc import Callable, Iterable
from typing import Any

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._dates import SAME_DATE
from fdprice._inputs._record import Record


class Steps(Record):
    """A level that is `levels[i]` until `ends[i]`, that day included.

    As the `sigma` of `HullWhite` or as a hazard, its last level holds from then on. As a barrier,
    it must cover every monitoring time. A barrier of None is not monitored, which makes a window
    barrier. As a term of a swap or a bond, it must last until the contract's end, and each period
    takes the level in force just after it starts.

    Args:
        ends: Increasing times, in years from today, or dates.
        levels: One for each end, in the units of what it stands for.
    """

    ends: tuple[float, ...]
    levels: tuple[float | None, ...]
    _levels_field = "levels"

    def __init__(self, ends: TimeLike, levels: Iterable[float | None]) -> None:
        given = enumerate(_checks.check_instances("levels", levels, object, "a number or None"))
        self._set_fields(
            ends=_checks.check_increasing("ends", ends, _checks.check_time),
            levels=tuple(
                None if x is None else _checks.check_scalar(f"levels[{i}]", x) for i, x in given
            ),
        )
        _checks.check_length("levels", self.levels, "ends", len(self.ends))
        if all(level is None for level in self.levels):
            raise ValueError(f"levels must not all be None, but is {self.levels}")

    def _evaluate_at(self, time: float) -> float | None:
        return self.levels[min(bisect.bisect(self.ends, time - SAME_DATE), len(self.ends) - 1)]


def check_number_or_steps(
    name: str, value: Any, check_level: Callable[[str, Any], Number]
) -> Number | Steps:
    if isinstance(value, Steps):
        return check_step_levels(name, value, check_level)
    return check_level(name, value)


def check_step_levels(name: str, steps: Steps, check_level: Callable[[str, Any], object]) -> Steps:
    """Steps that have a level at every time, each of which passes `check_level`."""
    if any(level is None for level in steps.levels):
        raise ValueError(f"{name} must have a level for each step, but is {steps}")
    for index, level in enumerate(steps.levels):
        check_level(f"{name}.levels[{index}]", level)
    return steps
