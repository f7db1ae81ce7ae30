"""The forms that a volatility takes: a number, a curve, a function or a table."""

import math
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._dates import SAME_DATE
from fdprice._inputs._record import Record
from fdprice.models._curves import VolCurve, check_pillars
from fdprice.models._vol_events import find_breakpoints
from fdprice.protocol._formula import Formula, Value, call
from fdprice.protocol._pieces import build_piecewise_time
from fdprice.protocol._tracing import evaluate_constant

# A bump of this fraction of the volatility: its own error is 2e-7 of vega, and far above rounding.
_RELATIVE_BUMP = 1e-3
# A function is sampled at this many spots, whose logarithms span this times the square root of the
# expiry on each side of today's: two standard deviations at a volatility of 25%.
_SAMPLED_SPOT_COUNT = 9
_SAMPLED_LOG_RANGE = 0.5
_TRACED_EXPIRY_MARGIN = 1 / 365  # years, enough to bump the expiry


class LocalVol(Record):
    """A volatility that depends on the spot and on time.

    Args:
        function: Takes an array of spots and a float, the years from today, and gives volatilities
            as fractions a year. It is called for each day to expiry, and for each time step.
        times: Where the function jumps, in years from today, or dates. It is sampled daily to find
            its jumps, so only those of an event shorter than a day need be listed.
    """

    function: Callable[[Floats, float], ArrayLike]
    times: tuple[float, ...]
    _shift = 0.0
    _breakpoints: tuple[float, ...] = ()

    def __init__(
        self, function: Callable[[Floats, float], ArrayLike], *, times: _checks.TimeLike = ()
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable as function(spots, t), but is {function!r}")
        self._set_fields(
            function=function,
            times=_checks.check_sequence("times", times, _checks.check_time),
        )

    def _evaluate_at(self, spot: Formula) -> Formula:
        def evaluate_checked(spots: Floats, time: float) -> Any:
            vols = self.function(spots, time)
            if (array := np.asarray(vols)).dtype.kind in "if" and np.any(array < 0):
                raise ValueError(
                    f"vol must be zero or more, but is {np.nanmin(array)} at time {time:g}"
                )
            return vols

        time = build_piecewise_time(sorted(t for t in {*self.times, *self._breakpoints} if t > 0))
        return call(evaluate_checked, spot, time, name="vol") + self._shift

    def _with_breakpoints(self, spot: Value, expiry: Value) -> LocalVol:
        """A copy that makes the solver resolve each event of a day or more before `expiry`."""
        horizon = float(np.max(evaluate_constant(expiry), initial=0.0))
        if isinstance(expiry, Formula):  # a compiled trade is compiled again for a later expiry
            horizon += _TRACED_EXPIRY_MARGIN
            is_sampled: Any = expiry <= horizon
            np.all(is_sampled)  # records the condition as a guard
        initial_spots = np.asarray(evaluate_constant(spot))
        if not initial_spots.size:
            return self
        ratio = math.exp(_SAMPLED_LOG_RANGE * math.sqrt(min(horizon, 4.0)))
        spots = np.geomspace(
            initial_spots.min() / ratio, initial_spots.max() * ratio, _SAMPLED_SPOT_COUNT
        )

        def get_vols(time: float) -> Floats:
            result = self.function(spots.copy(), time)
            vols = np.empty_like(spots)
            try:
                vols[:] = result
            except TypeError, ValueError:  # the solver's own call reports the invalid result
                vols[:] = np.nan
            return vols

        found = [
            time
            for time in find_breakpoints(get_vols, horizon)
            if not any(abs(time - listed) < SAME_DATE for listed in self.times)
        ]
        return self._replace_unchecked(_breakpoints=tuple(found))


class LocalVolTable(Record):
    """Local volatilities in a table, which needs no call into Python.

    It is bilinear inside the table and flat outside.

    Args:
        spots: Increasing, in the spot's currency.
        times: Increasing, in years from today, or dates, of which the first may have passed.
        vols: A row for each time and a column for each spot, as fractions a year.
        stepped: Whether each row holds unchanged until its time, and the last from then on.
    """

    spots: tuple[float, ...]
    times: tuple[float, ...]
    vols: tuple[tuple[float, ...], ...]
    stepped: bool
    _levels_field = "vols"
    _independent_lists = ("spots", "times")
    _first_input: Formula | None = None
    _shift = 0.0

    def __init__(
        self, spots: ArrayLike, times: _checks.TimeLike, vols: ArrayLike, *, stepped: bool = False
    ) -> None:
        self._set_fields(
            stepped=_checks.check_bool("stepped", stepped),
            spots=_checks.check_increasing("spots", spots, _checks.check_nonnegative),
            times=check_pillars(times),
        )
        table = np.asarray(_checks.check_nonnegative("vols", vols))
        # A short step, such as the day of an event, may well have a volatility of several hundred
        # percent. So a stepped table looks like percentages only if all of it is that high.
        if table.size:
            _checks.check_volatility("vols", float(table.min()) if stepped else table)
        expected_shape = (len(self.times), len(self.spots))
        if table.shape != expected_shape:
            raise ValueError(
                f"vols must have shape (times, spots) = {expected_shape}, but has {table.shape}"
            )
        self._set_fields(vols=tuple(map(tuple, table.tolist())))

    def _evaluate_at(self, spot: Formula) -> Formula:
        if self._first_input is not None:
            data = (self.spots, self.times, (), self.stepped)
            return Formula("table", spot, self._first_input, data=data) + self._shift
        values = tuple(chain.from_iterable(self.vols))
        return (
            Formula("table", spot, data=(self.spots, self.times, values, self.stepped))
            + self._shift
        )

    def _bind_inputs(self, first: Formula) -> LocalVolTable:
        """The table whose values, row by row, are the inputs from `first` on."""
        return self._replace_unchecked(_first_input=first)


type Vol = Number | VolCurve | LocalVol | LocalVolTable
type VolLike = ArrayLike | VolCurve | LocalVol | LocalVolTable


def check_vol(name: str, vol: VolLike) -> Vol:
    if type(vol) is float:
        return _checks.check_volatility(name, vol)
    if isinstance(vol, (VolCurve, LocalVol, LocalVolTable)):
        return vol
    if callable(vol):
        raise TypeError(f"{name} must be wrapped, as LocalVol(function), to be a function")
    return _checks.check_volatility(name, vol)


def build_instantaneous_vol(vol: Vol, spot: Formula) -> Value:
    if isinstance(vol, (LocalVol, LocalVolTable)):
        return vol._evaluate_at(spot)
    return vol._build_instantaneous_vol() if isinstance(vol, VolCurve) else vol


def _choose_bump_size(vol: Vol) -> Number:
    if isinstance(vol, (LocalVol, LocalVolTable)):
        return 0.1 * _RELATIVE_BUMP
    level = sum(vol.vols) / len(vol.vols) if isinstance(vol, VolCurve) else vol
    return _RELATIVE_BUMP * level + 1e-9


def _shift_vol(vol: Vol, shift: Number) -> Vol:
    if isinstance(vol, (LocalVol, LocalVolTable)):
        return vol._replace_unchecked(_shift=shift)
    if isinstance(vol, VolCurve):
        return vol._replace_unchecked(vols=tuple(v + shift for v in vol.vols))
    return vol + shift


def bump_vols(vols: Sequence[Vol]) -> tuple[tuple[Vol, ...], tuple[Vol, ...], Number]:
    """The volatilities shifted up and down in parallel, and the distance between the two."""
    size = _choose_bump_size(next((vol for vol in vols if isinstance(vol, VolCurve)), vols[0]))
    up, down = (tuple(_shift_vol(vol, shift) for vol in vols) for shift in (size, -size))
    if any(
        isinstance(vol, VolCurve) and not all(vol._check_variance_increments(vol.times))
        for vol in down
    ):
        size /= 100  # one-sided, as the down bump would make a forward variance negative
        return tuple(_shift_vol(vol, size) for vol in vols), tuple(vols), size
    return up, down, 2 * size


def bump_vol(vol: Vol) -> tuple[Vol, Vol, Number]:
    (up,), (down,), width = bump_vols([vol])
    return up, down, width
