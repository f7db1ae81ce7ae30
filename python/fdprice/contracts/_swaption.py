"""The right to enter a swap."""

import functools
from bisect import bisect, bisect_left
from collections.abc import Iterator, Mapping
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from fdprice._inputs import _checks
from fdprice._inputs._checks import TimeLike
from fdprice._inputs._dates import ACTUAL_365, NEVER, SAME_DATE, DateLike
from fdprice._inputs._mappings import Time, check_time_mapping, check_time_or_date, convert_time
from fdprice._inputs._record import Record
from fdprice._results._table import Table
from fdprice.contracts._cash_flows import (
    CashFlowRow,
    build_cash_flow_table,
    convert_single_contract,
    to_display_time,
)
from fdprice.contracts._exercise import Exercise, contains_text
from fdprice.contracts._floating import GrowthClaims
from fdprice.contracts._leg import DatedLeg, convert_days_to_times
from fdprice.contracts._schedule import WEEKDAYS
from fdprice.contracts._swap import NO_AMOUNT, Flows, Swap, add_flow
from fdprice.protocol import Contract, Layer, Market, Terms

# With no known holidays, a date up to this many days after a period's start may be its roll.
_ROLL_TOLERANCE_DAYS = 7
_MAX_NOTICE_DAYS = 250


class _ExercisePoint(NamedTuple):
    """An exercise time, and the index of the first period entered in each leg."""

    time: float
    fixed: int
    floating: int


def _check_exercise(exercise: Any) -> Exercise | Mapping[Time, Time]:
    if isinstance(exercise, Mapping):
        return check_time_mapping("exercise", exercise, check_time_or_date)
    if contains_text(exercise):
        return _checks.normalize_choice("exercise", exercise, ("european", "bermudan", "american"))
    return _checks.check_increasing("exercise", exercise, _checks.check_time)


class Swaption(Record, Contract):
    """The right to enter `swap` from the next of its fixed periods on.

    Args:
        swap: The `Swap` that is entered.
        exercise: "european", for the swap's start; "bermudan", for the start of each fixed period;
            "american", for any time up to the swap's start; a list of times, in years from today,
            or dates; or a mapping of each exercise date to the effective date, on or after which
            the entered periods start. Past ones are ignored.
        notice: The holder must decide this many business days before the period that is entered.
            They are those of the swap's `schedule`.
    """

    swap: Swap
    exercise: Exercise | Mapping[Time, Time]
    notice: int

    def __init__(
        self, swap: Swap, exercise: TimeLike | Mapping[Any, Any] = "european", *, notice: int = 0
    ) -> None:
        self._set_fields(
            swap=_checks.check_instance("swap", swap, Swap, "a Swap"),
            exercise=_check_exercise(exercise),
            notice=_checks.check_integer("notice", notice, 0, _MAX_NOTICE_DAYS),
        )
        if self.notice and isinstance(self.exercise, Mapping):
            raise ValueError(
                f"notice must be 0, since exercise gives each decision's date, but is {notice}"
            )
        if self.notice and not isinstance(swap._fixed_leg, DatedLeg):
            raise ValueError("notice needs a swap whose end is a date, to count business days")
        if isinstance(self.exercise, np.ndarray):  # each style of a batch is checked later
            return
        if self._exercise_points:
            return
        if self.exercise in ("european", "american"):
            rule = "today or later" + (", after the notice" if self.notice else "")
            raise ValueError(f"swap.start must be {rule}, but is {swap.start}")
        raise ValueError(
            f"exercise must have a date that is today or later, but is {self.exercise}"
        )

    @functools.cached_property
    def _exercise_points(self) -> list[_ExercisePoint]:
        """The remaining exercise points, in time order."""
        if isinstance(self.exercise, Mapping):
            candidates = self._iter_paired_points(self.exercise)
        else:
            candidates = self._iter_period_points()
        floating_starts = self.swap._floating_leg.edges
        points: dict[float, _ExercisePoint] = {}
        for time, fixed, floating in candidates:
            # The decision comes before the first floating rate is set, unless that is already past.
            if floating_starts[floating] >= 0:
                time = min(time, floating_starts[floating])
            if time >= 0:
                points.setdefault(time, _ExercisePoint(time, fixed, floating))
        return sorted(points.values())

    def _iter_paired_points(self, pairs: Mapping[Time, Time]) -> Iterator[_ExercisePoint]:
        legs, end = (self.swap._fixed_leg, self.swap._floating_leg), self.swap.end
        starts = [leg.list_latest_starts() for leg in legs]
        times = {convert_time("exercise", key, end): key for key in pairs}
        previous = -NEVER
        for time, key in sorted(times.items()):
            effective = convert_time("exercise", pairs[key], end)
            fixed, floating = (bisect_left(each, effective - SAME_DATE) for each in starts)
            rule = None
            if effective < time - SAME_DATE:
                rule = "on or after its exercise date"
            elif effective < previous:
                rule = "no earlier than that of the previous exercise"
            elif time >= 0 and fixed == len(starts[0]):
                rule = "no later than the start of the swap's last fixed period"
            if rule is not None:
                raise ValueError(
                    f"exercise[{key}] must be an effective date {rule}, but is {pairs[key]}"
                )
            previous = effective
            yield _ExercisePoint(time, fixed, floating)

    def _iter_period_points(self) -> Iterator[_ExercisePoint]:
        fixed, floating = self.swap._fixed_leg, self.swap._floating_leg
        deadlines = self._compute_notice_deadlines()
        # The floating leg is entered on the same day, give or take a difference in their rolls.
        floating_weeks = (
            floating.shift_period_starts(_ROLL_TOLERANCE_DAYS) if floating is not fixed else []
        )
        for time, period in self._iter_exercise_times():
            first = period
            if floating is not fixed:
                first = bisect_left(floating_weeks, fixed.edges[period] - SAME_DATE)
            yield _ExercisePoint(deadlines[period] if self.notice else time, period, first)

    def _iter_exercise_times(self) -> Iterator[tuple[float, int]]:
        """Each time of exercise as it was given, and the first fixed period that it enters."""
        leg = self.swap._fixed_leg
        starts = leg.edges[:-1]
        if self.exercise == "bermudan":
            yield from zip(starts, range(len(starts)), strict=True)
        elif isinstance(self.exercise, str):
            if starts and leg.is_unseasoned:
                yield starts[0], 0
        elif isinstance(self.exercise, tuple):
            times = self.exercise[bisect_left(self.exercise, 0.0) :]
            for time, period in zip(times, self._find_entered_periods(times), strict=True):
                if period == len(starts):
                    last = to_display_time(leg, leg.edges[max(len(starts) - 1, 0)])
                    raise ValueError(
                        "exercise must end by the start of the swap's last period, "
                        f"{last:{'g' if isinstance(last, float) else ''}}, since later there is "
                        f"nothing to enter, but ends at {to_display_time(leg, self.exercise[-1])}"
                    )
                yield time, period

    def _find_entered_periods(self, times: tuple[float, ...]) -> Iterator[int]:
        """For each of `times`, the fixed period whose start it is, or else the next one."""
        leg, schedule = self.swap._fixed_leg, self.swap.schedule or self.swap.floating
        starts = leg.edges[:-1]
        if schedule is None or not isinstance(leg, DatedLeg):
            weeks = leg.shift_period_starts(_ROLL_TOLERANCE_DAYS)
            for time in times:
                period = bisect(starts, time + SAME_DATE) - 1
                yield period + (period < 0 or time > weeks[period] + SAME_DATE)
            return
        unrolled = leg.unrolled_days[:-1]
        periods = {
            day: period
            for days in (schedule._roll_dates(unrolled), unrolled)
            for period, day in enumerate(days)
        }
        for time in times:
            day = leg.end.calendar.find_date(time)
            yield periods.get(day, bisect_left(starts, time - SAME_DATE))

    def _compute_notice_deadlines(self) -> list[float]:
        """When notice must be given of entering each fixed period."""
        leg = self.swap._fixed_leg
        if not (self.notice and isinstance(leg, DatedLeg)):
            return []
        schedule = self.swap.schedule or self.swap.floating or WEEKDAYS
        days = schedule._shift_business_days(leg.edge_days, -self.notice)
        return convert_days_to_times(days, leg.end)

    def cash_flows(self, *, as_of: DateLike | None = None, day_count: str = ACTUAL_365) -> Table:
        """The swap's cash flows, and for each chance to exercise the dates that it enters.

        Args:
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        swaption = convert_single_contract(self, as_of, day_count, self.swap.start)
        leg = swaption.swap._fixed_leg
        exercise_rows = (
            CashFlowRow(
                "exercise",
                to_display_time(leg, leg.edges[period]),
                to_display_time(leg, leg.edges[-1]),
                to_display_time(leg, time),
            )
            for time, period, _ in swaption._exercise_points
        )
        return build_cash_flow_table(chain(swaption.swap._iter_cash_flow_rows(), exercise_rows))

    def terms(self, market: Market) -> Terms:
        market.observe("short_rate")  # without one, the swap's value would have no volatility
        terms = self.swap._build_terms(market)
        claims = GrowthClaims(terms, self.swap._is_overnight)
        due, excluded, late = self._partition_flows(claims)
        entered = terms.layer()
        self.swap._add_payments(entered, due)
        deferred = self._add_deferred_layers(terms, late)
        terms.as_underlying()

        option = terms.layer()
        for times, amount in self.swap._group_net_amounts(excluded):
            option.at_least(entered - amount, times)
        if self.exercise == "american":
            option.at_least(entered, end=self._exercise_points[0].time)
        for layer, times in deferred:
            entered.pay(times, layer)
            layer.set(times, 0.0)
        claims.add_rules()
        return terms

    def _partition_flows(self, claims: GrowthClaims) -> tuple[Flows, Flows, dict[float, Flows]]:
        """The swap's flows by time, as the rollback needs them.

        The periods that one exercise point enters and the next does not may be paid before, at or
        (with notice) after the next exercise time.

        Returns:
            The flows paid by the next exercise time; for each exercise time, the flows at that time
            that it excludes; and for each exercise time, the later flows that it excludes.
        """
        swap, entries = self.swap, self._exercise_points
        end = _ExercisePoint(NEVER, len(swap._fixed_leg.payments), len(swap._floating_leg.payments))
        due: Flows = {}
        excluded: Flows = {entry.time: NO_AMOUNT for entry in entries}
        late: dict[float, Flows] = {}
        for entry, after in pairwise([*entries, end]):
            periods = range(entry.fixed, after.fixed), range(entry.floating, after.floating)
            for time, amount in swap._iter_flows(claims, *periods):
                flows = late.setdefault(after.time, {}) if time > after.time + SAME_DATE else due
                add_flow(flows, time, amount)
                if abs(time - after.time) <= SAME_DATE:
                    add_flow(excluded, after.time, amount)
        return due, excluded, late

    def _add_deferred_layers(
        self, terms: Terms, late: dict[float, Flows]
    ) -> list[tuple[Layer, list[float]]]:
        """Adds layers that hold `late` flows until the rollback passes the exercise time.

        Returns each layer with its exercise times. Flows that do not overlap share a layer.
        """
        deferred: list[tuple[Layer, list[float]]] = []
        for time, flows in reversed(late.items()):
            free = next((each for each in deferred if each[1][-1] > max(flows) + SAME_DATE), None)
            if free is None:
                deferred.append(free := (terms.layer(), []))
            self.swap._add_payments(free[0], flows)
            free[1].append(time)
        return deferred
