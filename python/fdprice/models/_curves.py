"""Term structures of interest rates and of volatility."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks, _dates
from fdprice._inputs._checks import Floats, Number, TimeLike
from fdprice._inputs._dates import NEVER, Calendar, DatedYears, DatedYearsArray, DateLike
from fdprice._inputs._frames import normalize_argument
from fdprice._inputs._record import Record
from fdprice.protocol._formula import TIME, Formula, Value, steps

# A rate whose integral to its pillar is below this is plausible, however high it is.
_MAX_SHORT_INTEGRAL = 0.05


def check_pillars(times: TimeLike) -> tuple[float, ...]:
    """Increasing `times`, of which only dates may be past. Those keep their dates, to show it."""
    checked = _checks.check_increasing("times", times, _checks.check_time)
    if checked[0] >= 0:
        return checked
    given: Any = times
    if isinstance(times, DatedYearsArray) and times.dates is not None:
        entries = _dates.list_date_entries("times", times.dates)
        given = [times.calendar.years("times", x) if isinstance(x, date) else x for x in entries]
    pillars = tuple(
        entry if time < 0 and isinstance(entry, DatedYears) else time
        for entry, time in zip(given, checked, strict=True)
    )
    is_valid = [time >= 0 or isinstance(time, DatedYears) for time in pillars[:-1]]
    rule = "today or later (only a date before the last may be past)"
    _checks.check_condition(
        "times", np.array(checked), np.array([*is_valid, checked[-1] >= 0]), rule
    )
    return pillars


class _Curve(Record):
    """The means, from today to each of `times`, of a rate that is constant between the times."""

    times: tuple[float, ...]
    as_of: date | None
    extrapolate_forward: bool
    _levels_field: ClassVar[str]
    _added_fields = ("as_of", "extrapolate_forward")
    _exponent: ClassVar[int]
    """The power of a level that is the mean: 1 for a zero rate, and 2 for a volatility."""

    def _set_pillar_fields(
        self, times: TimeLike, as_of: object, extrapolate_forward: bool
    ) -> tuple[float, ...]:
        """Returns the years to each pillar from the curve's origin: `as_of`, or else today."""
        if as_of is not None and not isinstance(as_of, DatedYears):
            raise TypeError(f"as_of must be a date or None, but is {as_of!r}")
        self._set_fields(
            times=check_pillars(times),
            as_of=as_of,
            extrapolate_forward=_checks.check_bool("extrapolate_forward", extrapolate_forward),
        )
        dates = getattr(times, "dates", None)
        if as_of is None or dates is None:
            return self.times
        years = np.asarray(Calendar(as_of.dates).years("times", dates))
        _checks.check_condition("times", years, years >= 0, f"on or after as_of, {as_of.dates}")
        return tuple(years.tolist())

    def _list_means(self) -> Sequence[Any]:
        levels: Sequence[Any] = getattr(self, self._levels_field)
        return levels if self._exponent == 1 else [level * level for level in levels]

    def _compute_forward_steps(self) -> tuple[list[float], list[Any]]:
        """The ends and the levels of the rate. A pillar that is today or past is ignored."""
        means = self._list_means()
        later = [(end, mean * end) for end, mean in zip(self.times, means, strict=True) if end > 0]
        slopes = [(b - a) / (t - s) for (s, a), (t, b) in pairwise([(0.0, 0.0), *later])]
        last = slopes[-1] if self.extrapolate_forward and slopes else means[-1]
        return [*(end for end, _ in later), NEVER], [*slopes, last]

    def _convert_to_years(self, calendar: Calendar) -> Self:
        if self.as_of is None:
            return super()._convert_to_years(calendar)
        return self._roll_to(self.as_of, calendar)

    def _roll_to(self, as_of: date, calendar: Calendar) -> Self:
        """The curve in `calendar`'s years, with the same integral between any two dates."""
        own = Calendar(as_of)
        if calendar.today < own.today:
            raise ValueError(
                f"as_of must be no earlier than that of the {type(self).__name__}, {as_of}, but is "
                f"{calendar.as_of}"
            )
        pillars = [x if isinstance(x, date) else own.find_moment(x) for x in self.times]
        own_times = [own.compute_time("times", pillar) for pillar in pillars]
        ends, forwards = self._replace_unchecked(times=own_times)._compute_forward_steps()
        remaining = Calendar(calendar.as_of).compute_time("times", pillars[-1])
        elapsed = own_times[-1] - remaining
        if remaining <= 0 or not (
            self.extrapolate_forward or (not elapsed and calendar.day_count == own.day_count)
        ):
            # The forward rate beyond the last pillar is no longer the last mean: add a pillar.
            own_times.append(max(own_times[-1], elapsed) + 1)
            pillars.append(own.find_moment(own_times[-1]))
        times: list[Any] = [calendar.years("times", pillar) for pillar in pillars]
        starts = np.maximum([0.0, *ends[:-1]], elapsed)
        integrals = np.maximum(np.minimum.outer(own_times, ends) - starts, 0.0) @ forwards
        means = np.pad(self._list_means(), (0, len(times) - len(self.times)), "edge")
        if elapsed or calendar.day_count != own.day_count:
            np.divide(integrals, times, out=means, where=np.greater(times, 0))
        levels = means if self._exponent == 1 else np.sqrt(np.maximum(means, 0.0))
        is_extended = self.extrapolate_forward or len(times) > len(self.times)
        return type(self)(times, levels, extrapolate_forward=is_extended)  # type: ignore[call-arg]


class ZeroCurve(_Curve):
    """Continuously compounded zero rates to each of `times`.

    Forward rates are constant between the times. Outside them the zero rate is flat.

    Args:
        times: Increasing, in years from today, or dates. Dates that have passed are ignored.
        rates: One for each time, as fractions a year: 0.04 for 4%.
        as_of: The date from which `times` and `rates` count, by actual/365. The curve then keeps
            its discount factors under any `day_count`, and rolls along its forward rates.
        extrapolate_forward: Whether the last forward rate continues, in place of the zero rate.
    """

    rates: tuple[float, ...]
    _levels_field = "rates"
    _exponent = 1

    def __init__(
        self,
        times: TimeLike,
        rates: ArrayLike,
        *,
        as_of: DateLike | None = None,
        extrapolate_forward: bool = False,
    ) -> None:
        years = self._set_pillar_fields(times, as_of, extrapolate_forward)
        self._set_fields(rates=_checks.check_sequence("rates", rates))
        _checks.check_length("rates", self.rates, "times", len(self.times))
        # Over a few days, a small dividend is a yield of hundreds of percent, not a typing error.
        rates_to_check = tuple(
            0.0 if type(rate) is float and abs(rate * time) < _MAX_SHORT_INTEGRAL else rate
            for rate, time in zip(self.rates, years, strict=True)
        )
        _checks.check_sequence("rates", rates_to_check, _checks.check_rate)

    @classmethod
    def from_discounts(cls, dates: TimeLike, discounts: ArrayLike, as_of: DateLike) -> Self:
        """The curve that is log-linear in these discount factors, and keeps its last forward rate.

        Args:
            dates: Increasing dates. The first may be `as_of`, with a discount factor of 1.
            discounts: The value on `as_of` of 1 paid on each date.
            as_of: The curve's own date.
        """
        calendar = Calendar(as_of)
        dates = normalize_argument("dates", dates)
        pillars = _dates.list_date_entries("dates", _dates.normalize_dates("dates", dates))
        for i, pillar in enumerate(pillars):
            _checks.check_instance(f"dates[{i}]", pillar, date, "a date")
        years: Any = calendar.years("dates", np.array(pillars, dtype=object))
        times: Floats = np.array(_checks.check_increasing("dates", years, _checks.check_time))
        factors = _checks.check_sequence("discounts", discounts, _checks.check_positive)
        _checks.check_length("discounts", factors, "dates", len(times))
        first = int(times[0] == 0 and len(times) > 1)
        if times[first] <= 0:
            raise ValueError(
                f"dates must be after as_of, {calendar.as_of}, but start at {pillars[0]}"
            )
        if first:
            rule = "1, since dates[0] is as_of"
            _checks.check_condition("discounts[0]", factors[0], abs(factors[0] - 1) < 1e-12, rule)
        rates = -np.log(factors[first:]) / times[first:]
        rule = "the value of 1, with a zero rate between -100% and 100%"
        is_plausible = np.append([True] * first, np.abs(rates) < 1).astype(bool)
        _checks.check_condition("discounts", np.array(factors), is_plausible, rule)
        return cls(pillars[first:], rates, as_of=calendar.as_of, extrapolate_forward=True)

    def discount(self, time: TimeLike) -> Number:
        """The value today, or on the curve's own `as_of`, of 1 paid at `time`.

        Args:
            time: In years from today or, if the curve has an `as_of`, from then or a date.
        """
        if self.as_of is not None:
            return self.in_years(self.as_of).discount(_dates.year_fraction(self.as_of, time))
        years = _checks.check_time("time", time)
        ends, intercepts, forwards = self._compute_segments()
        piece = np.minimum(np.searchsorted(ends, years), len(ends) - 1)
        if not isinstance(years, float):
            intercepts, forwards = np.array(intercepts), np.array(forwards)
        factors: Number = np.exp(-(intercepts[piece] + forwards[piece] * np.maximum(years, 0.0)))
        return factors

    def _compute_segments(self) -> tuple[list[float], Any, Any]:
        """Up to each end, the forward rate's integral is an intercept plus that rate times t."""
        ends, forwards = self._compute_forward_steps()
        known = [(t, rate) for t, rate in zip(self.times, self.rates, strict=True) if t > 0]
        starts = zip([(0.0, 0.0), *known], forwards, strict=True)
        return ends, [(rate - forward) * t for (t, rate), forward in starts], forwards

    def _build_forward_rate(self) -> Formula:
        return steps(*self._compute_forward_steps())

    def _build_rate_integral(self) -> Formula:
        ends, intercepts, forwards = self._compute_segments()
        return steps(ends, intercepts) + steps(ends, forwards) * TIME


class VolCurve(_Curve):
    """Implied volatilities to each of `times`.

    Total variance is linear between the times. Outside them the implied volatility is flat.

    Args:
        times: Increasing, in years from today, or dates. Dates that have passed are ignored.
        vols: One for each time, as fractions a year: 0.2 for 20%.
        as_of: The date from which `times` and `vols` count, by actual/365. The curve then keeps its
            variances under any `day_count`, and rolls along its forward variances to a later day.
        extrapolate_forward: Whether the last forward variance continues, in place of the implied.
    """

    vols: tuple[float, ...]
    _levels_field = "vols"
    _exponent = 2

    def __init__(
        self,
        times: TimeLike,
        vols: ArrayLike,
        *,
        as_of: DateLike | None = None,
        extrapolate_forward: bool = False,
    ) -> None:
        years = self._set_pillar_fields(times, as_of, extrapolate_forward)
        self._set_fields(vols=_checks.check_sequence("vols", vols, _checks.check_volatility))
        _checks.check_length("vols", self.vols, "times", len(self.times))
        rule = "high enough that total variance does not fall"
        for i, rises in enumerate(self._check_variance_increments(years)):
            _checks.check_condition(f"vols[{i}]", self.vols[i], rises, rule)

    def _check_variance_increments(self, times: Sequence[float]) -> list[Any]:
        variances = [vol * vol * max(t, 0.0) for vol, t in zip(self.vols, times, strict=True)]
        return [b - a >= -1e-12 * b for a, b in pairwise([0.0, *variances])]

    def _build_instantaneous_vol(self) -> Formula:
        ends, variances = self._compute_forward_steps()
        return steps(ends, [np.sqrt(variance) if variance > 0 else 0.0 for variance in variances])


type Rate = Number | ZeroCurve


def check_rate_or_curve(name: str, rate: ArrayLike | ZeroCurve) -> Rate:
    return rate if isinstance(rate, ZeroCurve) else _checks.check_rate(name, rate)


def build_forward_rate(rate: Rate) -> Value:
    """The instantaneous rate, as time goes by."""
    return rate._build_forward_rate() if isinstance(rate, ZeroCurve) else rate


def build_rate_integral(rate: Rate) -> Formula:
    """The integral of the instantaneous rate from today."""
    return rate._build_rate_integral() if isinstance(rate, ZeroCurve) else TIME * rate


def compute_discount_factor(rate: Rate, time: Number) -> Number:
    factor: Number = rate.discount(time) if isinstance(rate, ZeroCurve) else np.exp(-rate * time)
    return factor


def shift_rate(rate: Rate, shift: float) -> Rate:
    if isinstance(rate, ZeroCurve):
        return rate._replace_unchecked(rates=tuple(r + shift for r in rate.rates))
    return rate + shift
