"""The levels and monitoring times of barriers, Parisians and range accruals."""

import bisect
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._dates import SAME_DATE
from fdprice._inputs._steps import Steps
from fdprice.protocol import (
    Contract,
    Formula,
    Market,
    Terms,
    Value,
    as_formula,
    call,
    steps,
)
from fdprice.protocol._pieces import build_piecewise_time

# A function of time is searched for jumps in this many pieces, each bisected down to one date.
_SEARCH_INTERVAL_COUNT = 256
_MAX_DISCONTINUITY_COUNT = 10_000


type Level = Number | Steps | Callable[[float], float] | None
type LevelLike = ArrayLike | Steps | Callable[[float], float] | None
type Monitoring = str | tuple[float, ...]


def _evaluate_level(name: str, level: Level, time: float) -> Number:
    if isinstance(level, Steps):
        level = level._evaluate_at(time)
    if callable(level):
        return _checks.check_scalar(f"{name}({time:g})", level(time), _checks.check_positive)
    return (0.0 if name == "lower" else np.inf) if level is None else level


def _check_lower_below_upper(lower: Level, upper: Level, times: tuple[float, ...]) -> None:
    for time in times:
        low, high = _evaluate_level("lower", lower, time), _evaluate_level("upper", upper, time)
        _checks.check_condition("lower", low, low < high, f"below upper at time {time:g}")


def check_levels(lower: LevelLike, upper: LevelLike) -> dict[str, Level]:
    if lower is None and upper is None:
        raise ValueError("lower or upper must be given, but both are None")
    levels: dict[str, Level] = {
        name: x
        if x is None or isinstance(x, Steps) or callable(x)
        else _checks.check_positive(name, x)
        for name, x in (("lower", lower), ("upper", upper))
    }
    for name, level in levels.items():
        for i, x in enumerate(level.levels if isinstance(level, Steps) else ()):
            if x is not None:
                _checks.check_positive(f"{name}.levels[{i}]", x)
    if lower is not None and upper is not None:
        _checks.broadcast_shapes(
            {name: x.shape for name, x in levels.items() if isinstance(x, np.ndarray)}
        )
        stepped = [x for x in levels.values() if isinstance(x, Steps)]
        ends = {end for x in stepped for end in x.ends if end > 0}
        _check_lower_below_upper(levels["lower"], levels["upper"], (0.0, *sorted(ends)))
    return levels


def check_option(option: Contract, name: str = "option") -> Contract:
    return _checks.check_instance(name, option, Contract, "a contract, such as Vanilla")


def check_observation_dates(dates: TimeLike) -> tuple[float, ...]:
    """Increasing times, of which any but the last may be in the past."""
    times = _checks.check_increasing("dates", dates, _checks.check_time)
    _checks.check_condition("the last of dates", times[-1], times[-1] >= 0, "today or later")
    return times


def check_past_fixings(fixings: tuple[float, ...], times: tuple[float, ...], name: str) -> None:
    """Requires a fixing for each past entry of `times`, the argument `name`, and allows today's."""
    past, known = (sum(time < edge for time in times) for edge in (-SAME_DATE, SAME_DATE))
    if len(fixings) != known:
        _checks.check_length("past_fixings", fixings, f"{name} before today", past)


def find_expiry(option: Contract) -> Number:
    """The expiry of the innermost option, or infinity if unknown. `Terms` checks dates again."""
    if isinstance(inner := getattr(option, "option", None), Contract):
        return find_expiry(inner)
    expiry = getattr(option, "expiry", None)
    return expiry if isinstance(expiry, float | np.ndarray) else np.inf


def check_monitoring(monitoring: TimeLike, expiry: Number) -> Monitoring:
    if isinstance(monitoring, str):
        return _checks.check_choice("monitoring", monitoring, ("continuous",))
    return _checks.check_event_times("monitoring", monitoring, expiry, past=True)


def drop_past_times(times: tuple[float, ...]) -> tuple[float, ...]:
    """Drops the negative entries of `times`. Time zero is kept."""
    return times[bisect.bisect_left(times, 0.0) :]


def build_inner_terms(option: Contract, market: Market) -> Terms:
    """The terms of `option`, for a wrapping contract to extend."""
    market.observe("spot")
    terms = option.terms(market)
    if terms.market is not market:
        raise TypeError("option must not be Translated: put Translated outermost")
    return terms


def _find_discontinuities(
    level: Callable[[float], float], early: float, late: float
) -> Iterator[float]:
    """Bisects [`early`, `late`] wherever the midpoint value is far from the chord."""
    middle = (early + late) / 2
    a, b, c = level(early), level(middle), level(late)
    if abs(b - (a + c) / 2) <= abs(c - a) / 4 + 1e-7 * b:
        return
    if late - early < SAME_DATE / 10:
        yield middle
        return
    yield from _find_discontinuities(level, early, middle)
    yield from _find_discontinuities(level, middle, late)


def _build_level_time(level: Callable[[float], float], expiry: float) -> Value:
    """The time, clamped within each interval between the discontinuities of `level`."""
    edges = np.linspace(0, expiry, _SEARCH_INTERVAL_COUNT + 1).tolist()
    found = (
        time for piece in itertools.pairwise(edges) for time in _find_discontinuities(level, *piece)
    )
    jumps = list(itertools.islice(found, _MAX_DISCONTINUITY_COUNT + 1))
    if len(jumps) > _MAX_DISCONTINUITY_COUNT:
        raise ValueError(
            f"lower and upper may jump at most {_MAX_DISCONTINUITY_COUNT:,} times by expiry"
        )
    return build_piecewise_time(jumps)


def _check_steps_cover(name: str, level: Level, time: Value, time_name: str) -> None:
    """Raise if it is ambiguous whether the last level of `Steps` is still monitored at `time`."""
    if not isinstance(level, Steps) or level.levels[-1] is None:
        return
    last_end, last_level = level.ends[-1], level.levels[-1]
    rule = (
        f"no later than {last_end:g}, the last end of the Steps given as {name} (to keep the level "
        f"{last_level:g}, move that end to the expiry; to stop monitoring there, add a step that "
        "ends at the expiry with the level None)"
    )
    shown: Any = time
    _checks.check_condition(time_name, shown, time <= last_end + SAME_DATE, rule)


def build_continuous_level(
    name: str, level: Level, terms: Terms
) -> tuple[Value | None, Value | None]:
    """`level` as a formula of time, and its monitoring indicator (None if always on)."""
    if isinstance(level, Steps):
        _check_steps_cover(name, level, terms._data.expiry, "expiry")
        monitored = [x for x in level.levels if x is not None]
        formula = steps(level.ends, [x or monitored[0] for x in level.levels])
        always = len(monitored) == len(level.levels)
        return formula, None if always else steps(
            level.ends, [float(x is not None) for x in level.levels]
        )
    if not callable(level):
        return level, None
    checked = functools.cache(lambda time: float(_evaluate_level(name, level, time)))
    expiry = float(np.max(terms.years, initial=0.0))
    return call(checked, _build_level_time(checked, expiry), name=name), None


def build_hit_condition(
    terms: Terms, lower: Level, upper: Level, times: tuple[float, ...]
) -> Formula:
    """On each of `times`: whether the spot is at or beyond a level."""
    if not times:
        return as_formula(0.0)
    _checks.check_event_times("monitoring", times, terms.years)
    if callable(lower) or callable(upper):
        _check_lower_below_upper(lower, upper, times)

    def build_discrete_level(name: str, level: Level) -> Value:
        if not (isinstance(level, Steps) or callable(level)):
            return _evaluate_level(name, level, 0.0)
        _check_steps_cover(name, level, times[-1], "the last monitoring time")
        levels = [float(_evaluate_level(name, level, time)) for time in times]
        monitored = [x for x in levels if 0 < x < np.inf]
        for x in {*monitored[:1], *monitored[-1:]}:
            terms.focus(x, dates=len(monitored))
        return steps(times, levels)

    spot = terms.market.spot
    if lower is None:
        return spot >= build_discrete_level("upper", upper)
    below = spot <= build_discrete_level("lower", lower)
    return below if upper is None else below + (spot >= build_discrete_level("upper", upper))
