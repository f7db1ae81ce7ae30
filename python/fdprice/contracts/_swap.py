"""Swaps, caps and floors: claims on a floating rate."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._dates import ACTUAL_365, SAME_DATE, DateLike, has_dates
from fdprice._inputs._steps import Steps, check_number_or_steps, check_step_levels
from fdprice._results._table import Table
from fdprice.contracts import _floating
from fdprice.contracts._cash_flows import (
    CashFlowRow,
    build_cash_flow_table,
    convert_single_contract,
    iter_period_rows,
)
from fdprice.contracts._floating import Fixings, FloatingPeriod, GrowthClaims
from fdprice.contracts._layer_pool import ZeroBonds
from fdprice.contracts._leg import (
    MAX_PAYMENTS,
    DatedLeg,
    Leg,
    build_leg,
    check_steps_cover,
    compute_last_payment,
)
from fdprice.contracts._schedule import (
    SEMIANNUAL,
    Schedule,
    Scheduled,
    check_frequency,
    check_schedule,
)
from fdprice.protocol import Contract, Layer, Market, Terms, Value, as_formula, exp, maximum
from fdprice.protocol._formula import is_constant
from fdprice.protocol._tracing import can_be_nonzero

type Amount = tuple[Value, Value, Value]
"""What the payer receives in cash, pays in years of the fixed rate, and receives in years of the
spread, for each unit of `get_common_factor(notional)`. They are kept apart so that equal amounts
are recognised even when a rate is an array."""
type Flows = dict[float, Amount]

NO_AMOUNT: Amount = (0.0, 0.0, 0.0)
_MAX_PAYMENT_LAG = 60


def add_flow(flows: Flows, time: float, amount: Amount) -> None:
    if (earlier := flows.get(time)) is not None:
        amount = (earlier[0] + amount[0], earlier[1] + amount[1], earlier[2] + amount[2])
    flows[time] = amount


def _is_numeric(amount: Amount) -> bool:
    return type(amount[0]) is type(amount[1]) is type(amount[2]) is float


def get_common_factor(term: Number | Steps) -> Number:
    """A term is this factor times the weight of each period, from `_list_weights`."""
    return 1.0 if isinstance(term, Steps) else term


def _list_weights(term: Number | Steps, leg: Leg) -> list[Any]:
    return leg.list_levels(term) if isinstance(term, Steps) else [1.0] * len(leg.payments)


def list_period_levels(term: Number | Steps, leg: Leg) -> list[Any]:
    return leg.list_levels(term) if isinstance(term, Steps) else [term] * len(leg.payments)


class _Periods(Scheduled, Contract):
    """Periods from `start` to `end`, each of which pays on a floating rate."""

    start: float
    end: float
    frequency: int
    notional: Number | Steps
    fixing: Number | None
    index: str
    fixings: Fixings | None
    payment_lag = 0
    _mapping_fields = ("fixings",)
    _added_fields: ClassVar[tuple[str, ...]] = ("index", "fixings")

    def _set_period_fields(
        self,
        start: TimeLike,
        end: TimeLike,
        frequency: int,
        notional: ArrayLike | Steps,
        schedule: Schedule | None,
        **others: object,
    ) -> None:
        schedule = check_schedule("schedule", schedule, start=start, end=end)
        self._set_fields(
            start=_checks.check_scalar("start", start, _checks.check_time),
            end=_checks.check_scalar("end", end, _checks.check_time),
            frequency=check_frequency(frequency, schedule),
            notional=check_step_levels("notional", notional, _checks.check_nonnegative)
            if isinstance(notional, Steps)
            else _checks.check_positive("notional", notional),
            schedule=schedule,
            **others,
        )
        self._set_dated_times(start=start, end=end)
        self._check_period_fields()

    def _check_period_fields(self) -> None:
        _checks.check_condition("end", self.end, self._last_payment >= 0, "today or later")
        tenor, longest = self.end - self.start, MAX_PAYMENTS / self.frequency
        rule = f"after the start, {self.start}, by at most {longest:g} years"
        _checks.check_condition("end", self.end, SAME_DATE < tenor <= longest, rule)
        for name in self._parameters:
            if isinstance(term := getattr(self, name), Steps):
                check_steps_cover(name, term, self.end, self.schedule)
        if isinstance(self.notional, Steps):
            _checks.check_positive("the largest level of notional", self._scale)
        if self.fixing is not None and (self.fixings is not None or self._is_overnight):
            raise ValueError(
                "fixing must be None beside fixings or an overnight index, since it has no date: "
                "put every rate in fixings"
            )
        if has_dates(self.end):  # whether a fixing is needed depends on the day and on a swaption
            return
        uses_days = {
            "fixings": self.fixings is not None,
            "payment_lag": self.payment_lag,
            "an overnight period that has started": self._is_overnight and self.start < 0,
        }
        for name in filter(uses_days.__getitem__, uses_days):
            raise ValueError(f"{name} needs end to be a date, but it is {self.end} years")
        if self.start < 0 and self._floating_leg.payments:
            self._build_floating_period(0)

    @property
    def _is_overnight(self) -> bool:
        return self.index == "overnight"

    @property
    def _scale(self) -> Number:
        if not isinstance(self.notional, Steps):
            return self.notional
        levels: Any = self.notional.levels
        largest: Number = functools.reduce(np.maximum, levels)
        return largest

    @property
    def _floating_schedule(self) -> Schedule | None:
        return self.schedule

    def _build_leg(self, schedule: Schedule | None) -> Leg:
        frequency = self.frequency if schedule is None else schedule.frequency
        return build_leg(
            self.start, self.end, frequency, schedule, bond=False, payment_lag=self.payment_lag
        )

    @functools.cached_property
    def _floating_leg(self) -> Leg:
        return self._build_leg(self.schedule)

    @property
    def _last_payment(self) -> float:
        schedules = {id(x): x for x in (self.schedule, self._floating_schedule)}.values()
        return max(compute_last_payment(self.end, x, self.payment_lag) for x in schedules)

    def _build_terms(self, market: Market) -> Terms:
        """Empty terms, which last until the last payment and the end of the last floating rate."""
        expiry = max(self._last_payment, self._floating_leg.edges[-1])
        return Terms(market, expiry, scale=self._scale)

    def _build_floating_period(self, index: int) -> FloatingPeriod:
        """Raises ValueError if the period needs a fixing that was not given."""
        leg = self._floating_leg
        if self._is_overnight and isinstance(leg, DatedLeg):
            schedule = self._floating_schedule
            return _floating.build_overnight_period(leg, index, schedule, self.fixings)
        return _floating.build_term_period(leg, index, self.fixing, self.fixings)

    def _iter_floating_rates(self) -> Iterator[float]:
        """The rate of each period, which is NaN until it is known."""
        leg = self._floating_leg
        for i, accrual in enumerate(leg.accruals):
            if self.fixings is None and (i or self.fixing is None):
                yield np.nan
            else:
                yield _floating.compute_known_rate(self._build_floating_period(i), accrual)

    def cash_flows(self, *, as_of: DateLike | None = None, day_count: str = ACTUAL_365) -> Table:
        """The periods that are paid after `as_of`, or with none all of them.

        An amount is what the holder receives. One that is not yet known is NaN.

        Args:
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        return build_cash_flow_table(
            convert_single_contract(self, as_of, day_count, self.start)._iter_cash_flow_rows()
        )

    def _iter_cash_flow_rows(self) -> Iterator[CashFlowRow]:
        raise NotImplementedError


def _check_index_fields(fixing: ArrayLike | None, index: str, fixings: Any) -> dict[str, object]:
    return {
        "fixing": None if fixing is None else _checks.check_rate("fixing", fixing),
        "index": _checks.check_choice("index", index, _floating.INDEXES),
        "fixings": _floating.check_fixings(fixings),
    }


class Swap(_Periods):
    """Exchanges `fixed_rate` for the floating rate on `notional`. The `payer` pays the fixed rate.

    Periods are counted back from `end`, and each pays at its end.

    Args:
        start: Of the first period, in years from today, or a date.
        end: Of the last period, in years from today, or a date.
        fixed_rate: A simple rate, as a fraction a year: a number or `Steps`.
        frequency: The number of periods a year.
        notional: In the price's currency: a number or `Steps`.
        payer: Whether the holder pays the fixed rate.
        fixing: The rate of the floating period that is under way, if there is one, as a fraction a
            year.
        schedule: In place of `frequency`, if `start` and `end` are dates.
        floating: The floating leg's schedule, if it differs from the fixed leg's.
        spread: Added to the floating rate, as a fraction a year: a number or `Steps`.
        payment_lag: The business days from each period's end to its payment, on both legs.
        index: "term", for the simple rate that is set at each period's start, or "overnight", for
            the daily rates compounded over the period.
        fixings: Past floating rates by date, as fractions a year, in place of `fixing`.
    """

    fixed_rate: Number | Steps
    payer: bool
    floating: Schedule | None
    spread: Number | Steps
    _added_fields = (*_Periods._added_fields, "spread", "payment_lag")

    def __init__(
        self,
        start: TimeLike,
        end: TimeLike,
        fixed_rate: ArrayLike | Steps,
        frequency: int = SEMIANNUAL,
        notional: ArrayLike | Steps = 1,
        payer: bool = True,
        *,
        fixing: ArrayLike | None = None,
        schedule: Schedule | None = None,
        floating: Schedule | None = None,
        spread: ArrayLike | Steps = 0,
        payment_lag: int = 0,
        index: str = "term",
        fixings: Mapping[Any, float] | None = None,
    ) -> None:
        self._set_period_fields(
            start,
            end,
            frequency,
            notional,
            schedule,
            fixed_rate=check_number_or_steps("fixed_rate", fixed_rate, _checks.check_rate),
            payer=_checks.check_bool("payer", payer),
            floating=check_schedule("floating", floating, start=start, end=end),
            spread=check_number_or_steps("spread", spread, _checks.check_rate),
            payment_lag=_checks.check_integer("payment_lag", payment_lag, 0, _MAX_PAYMENT_LAG),
            **_check_index_fields(fixing, index, fixings),
        )

    @property
    def _floating_schedule(self) -> Schedule | None:
        return self.floating or self.schedule

    @functools.cached_property
    def _fixed_leg(self) -> Leg:
        return self._build_leg(self.schedule)

    @functools.cached_property
    def _floating_leg(self) -> Leg:
        return self._fixed_leg if self.floating is None else self._build_leg(self.floating)

    @functools.cached_property
    def _floating_notionals(self) -> list[Any]:
        return _list_weights(self.notional, self._floating_leg)

    @functools.cached_property
    def _fixed_years(self) -> list[Any]:
        return self._list_years(self.fixed_rate, self._fixed_leg)

    @functools.cached_property
    def _spread_years(self) -> list[Any]:
        if isinstance(self.spread, Steps) or can_be_nonzero(self.spread):
            return self._list_years(self.spread, self._floating_leg)
        return [0.0] * len(self._floating_leg.payments)

    def _list_years(self, rate: Number | Steps, leg: Leg) -> list[Any]:
        """What each period pays, for each unit of the common factors of `rate` and the notional."""
        weights = _list_weights(rate, leg), _list_weights(self.notional, leg)
        return [a * b * accrual for a, b, accrual in zip(*weights, leg.accruals, strict=True)]

    @property
    def _sign(self) -> float:
        return 1.0 if self.payer else -1.0

    def terms(self, market: Market) -> Terms:
        terms = self._build_terms(market)
        claims = GrowthClaims(terms, self._is_overnight)
        flows: Flows = {}
        everything = range(len(self._fixed_leg.payments)), range(len(self._floating_leg.payments))
        for flow in self._iter_flows(claims, *everything):
            add_flow(flows, *flow)
        if terms.claims:
            terms.as_underlying()
        self._add_payments(terms.layer(), flows)
        claims.add_rules()
        return terms

    def _iter_flows(
        self, claims: GrowthClaims, fixed: range, floating: range
    ) -> Iterator[tuple[float, Amount]]:
        """The times and the amounts of payments that are worth as much as these periods.

        A floating period is equivalent to a loan: its growth is received at its start, as the value
        that `claims` gives, and 1 is repaid on its payment date.
        """
        for i in floating:
            period, notional = self._build_floating_period(i), self._floating_notionals[i]
            if period.weight:
                value = claims.build_value(period) * (period.weight * notional)
                yield period.start, (value, 0.0, 0.0)
            yield period.payment, (period.constant * notional, 0.0, self._spread_years[i])
        for i in fixed:
            yield self._fixed_leg.payments[i], (0.0, self._fixed_years[i], 0.0)

    def _group_net_amounts(self, flows: Flows) -> Iterator[tuple[list[float], Value]]:
        """Yields payment times and net amounts. Equal amounts are grouped to share a rule."""
        groups: dict[object, tuple[list[float], Amount]] = {}
        for time, amount in flows.items():
            groups.setdefault(amount if _is_numeric(amount) else time, ([], amount))[0].append(time)
        fixed_rate, spread = get_common_factor(self.fixed_rate), get_common_factor(self.spread)
        size = get_common_factor(self.notional) * self._sign
        for key, (times, (net, fixed_years, spread_years)) in groups.items():
            if not is_constant(fixed_years, 0):
                net = net - fixed_rate * fixed_years
            if not is_constant(spread_years, 0):
                net = net + spread * spread_years
            yield times, 0.0 if key == NO_AMOUNT else net * size

    def _add_payments(self, layer: Layer, flows: Flows) -> None:
        """Adds `flows` to `layer`, skipping those that net to zero between floating periods."""
        due = {t: x for t, x in flows.items() if not _is_numeric(x) or x != NO_AMOUNT}
        for times, amount in self._group_net_amounts(due):
            cash, fixed_years, _ = due[times[0]]
            is_spread_only = is_constant(cash, 0) and is_constant(fixed_years, 0)
            if not (is_spread_only and isinstance(self.spread, np.ndarray)):
                layer.pay(times, amount)
                continue
            for time in times:  # a past time gives a row with no spread the steps that it has alone
                layer.pay(as_formula(np.where(self.spread == 0, -1.0, time)), amount)

    def _iter_cash_flow_rows(self) -> Iterator[CashFlowRow]:
        fixed, floating = self._fixed_leg, self._floating_leg
        notionals = np.multiply(list_period_levels(self.notional, fixed), -self._sign)
        rates = list_period_levels(self.fixed_rate, fixed)
        yield from iter_period_rows("fixed", fixed, rates, notionals)
        notionals = np.multiply(list_period_levels(self.notional, floating), self._sign)
        yield from iter_period_rows("floating", floating, self._iter_floating_rates(), notionals)
        spreads = list_period_levels(self.spread, floating)
        if any(spreads):
            yield from iter_period_rows("spread", floating, spreads, notionals)


class _CapOrFloor(_Periods):
    """An option on the floating rate of each period."""

    strike: Number
    _sign: float

    def __init__(
        self,
        start: TimeLike,
        end: TimeLike,
        strike: ArrayLike,
        frequency: int = SEMIANNUAL,
        notional: ArrayLike | Steps = 1,
        *,
        fixing: ArrayLike | None = None,
        schedule: Schedule | None = None,
        index: str = "term",
        fixings: Mapping[Any, float] | None = None,
    ) -> None:
        self._set_period_fields(
            start,
            end,
            frequency,
            notional,
            schedule,
            strike=_checks.check_rate("strike", strike),
            **_check_index_fields(fixing, index, fixings),
        )

    def terms(self, market: Market) -> Terms:
        market.observe("short_rate")  # without one, the floating rate would have no volatility
        terms, leg = self._build_terms(market), self._floating_leg
        bonds, size = ZeroBonds(terms), get_common_factor(self.notional) * self._sign
        periods = [self._build_floating_period(i) for i in range(len(leg.payments))]
        resets = [period.start for period in periods if period.weight]
        integral = None  # of the discount rate, since the period's start
        if self._is_overnight and resets:
            integral = terms.state(0.0)
            integral.accrue(market._dynamics.discount_rate)

        payoffs: dict[object, tuple[list[float], Value]] = {}
        weights = _list_weights(self.notional, leg)
        for period, accrual, weight in zip(periods, leg.accruals, weights, strict=True):
            time, growth, unit, delay = self._observe_period(period, market, bonds)
            is_regular = period.weight == 1 and period.is_paid_at_end
            can_share = is_regular and type(growth) is type(weight) is float
            key = (growth, accrual, weight) if can_share else period.payment
            if key not in payoffs:
                if integral is not None and period.weight:
                    growth = exp(integral) * growth
                excess = growth + unit * (period.constant - self.strike * accrual)
                payoffs[key] = [], maximum(excess * (size * weight), 0.0) * delay
            payoffs[key][0].append(time)

        if terms.claims:
            terms.as_underlying()
        options = terms.layer()
        if integral is not None:
            integral.move([time for time in resets if time > 0], 0.0)
        for times, payoff in payoffs.values():
            options.pay(times, payoff)
        bonds.add_rules()
        return terms

    def _observe_period(
        self, period: FloatingPeriod, market: Market, bonds: ZeroBonds
    ) -> tuple[float, Value, Value, Value]:
        """The time at which the period's rate is known, and three values then.

        They are those of its remaining growth and of 1, both paid at its end, and the factor that
        moves a payment from there to the payment date.
        """
        if not period.weight:
            return period.payment, 0.0, 1.0, 1.0
        time = min(period.end, period.payment) if self._is_overnight else period.start
        growth = market.basis(period.start, period.end) * period.weight
        to_end = bonds.add_bond(time, period.end) if period.end > time else 1.0
        if period.is_paid_at_end:
            return time, growth, to_end, 1.0
        to_payment = bonds.add_bond(time, period.payment) if period.payment > time else 1.0
        return time, growth, to_end, to_payment / to_end

    def _iter_cash_flow_rows(self) -> Iterator[CashFlowRow]:
        cap: Any = self  # has no array fields
        event, leg = "caplet" if self._sign > 0 else "floorlet", self._floating_leg
        notionals = list_period_levels(self.notional, leg)
        for row in iter_period_rows(event, leg, self._iter_floating_rates(), notionals):
            excess = self._sign * (row.rate - cap.strike) * row.accrual * row.notional
            yield row._replace(amount=0.0 if excess < 0 else excess)


class Cap(_CapOrFloor):
    """Pays, for each period of a `Swap`, the floating rate's excess over `strike`, if any.

    Args:
        start: Of the first period, in years from today, or a date.
        end: Of the last period, in years from today, or a date.
        strike: A simple rate, as a fraction a year.
        frequency: The number of periods a year.
        notional: In the price's currency: a number or `Steps`.
        fixing: The rate of the floating period that is under way, if there is one, as a fraction a
            year.
        schedule: In place of `frequency`, if `start` and `end` are dates.
        index: "term", for the simple rate that is set at each period's start, or "overnight", for
            the daily rates compounded over the period.
        fixings: Past floating rates by date, as fractions a year, in place of `fixing`.
    """

    _sign = 1.0


class Floor(_CapOrFloor):
    """Pays, for each period of a `Swap`, the floating rate's shortfall from `strike`, if any.

    Args:
        start: Of the first period, in years from today, or a date.
        end: Of the last period, in years from today, or a date.
        strike: A simple rate, as a fraction a year.
        frequency: The number of periods a year.
        notional: In the price's currency: a number or `Steps`.
        fixing: The rate of the floating period that is under way, if there is one, as a fraction a
            year.
        schedule: In place of `frequency`, if `start` and `end` are dates.
        index: "term", for the simple rate that is set at each period's start, or "overnight", for
            the daily rates compounded over the period.
        fixings: Past floating rates by date, as fractions a year, in place of `fixing`.
    """

    _sign = -1.0
