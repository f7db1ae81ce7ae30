"""Bonds, with the issuer's calls and the holder's puts."""

import functools
from bisect import bisect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import (
    ACTUAL_365,
    SAME_DATE,
    DatedYears,
    DateLike,
    build_calendar,
    has_dates,
    to_date,
)
from fdprice._inputs._frames import require_equal_indexes
from fdprice._inputs._mappings import Time, check_time_mapping, convert_time
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._inputs._steps import Steps, check_number_or_steps
from fdprice._results._table import Table
from fdprice.contracts import _yields
from fdprice.contracts._bond_layers import add_bond_layer
from fdprice.contracts._cash_flows import (
    CashFlowRow,
    build_cash_flow_table,
    convert_single_contract,
    iter_period_rows,
    to_display_time,
)
from fdprice.contracts._coupons import NO_COUPONS, Coupons, find_distinct_times
from fdprice.contracts._leg import (
    MAX_PAYMENTS,
    Leg,
    build_leg,
    check_steps_cover,
    compute_last_payment,
    convert_days_to_times,
)
from fdprice.contracts._schedule import (
    SEMIANNUAL,
    Schedule,
    Scheduled,
    check_frequency,
    check_schedule,
)
from fdprice.contracts._step_function import StepFunction
from fdprice.contracts._window import Window, check_windows
from fdprice.protocol import Contract, Formula, Layer, Market, Terms, Value, maximum

# With a sinking fund, a window's price is for this much of the face outstanding.
_QUOTED_FACE = 100.0
# A price that differs from `_QUOTED_FACE` by more than this factor is for some other face.
_MAX_PRICE_RATIO = 2.0


def _check_redemption(name: str, amount: Any) -> float:
    return _checks.check_scalar(name, amount, _checks.check_nonnegative)


def _find_earliest_time(times: Number) -> float:
    return times if isinstance(times, float) else float(np.min(times, initial=np.inf))


class Bond(Scheduled, Contract):
    """Pays `face` at `maturity`, and `coupon` times `face` a year until then.

    Its value is the dirty price. `clean_price` takes off the accrued interest. A coupon that falls
    today has been paid. Under a model of default the bond is risky.

    Args:
        maturity: In years from today, or a date.
        face: In the price's currency.
        coupon: As a fraction a year: 0.05 for 5%. It is a number or `Steps`.
        frequency: The number of equal coupons a year, counted back from maturity, or "continuous".
        calls: When the issuer may redeem the bond, for the window's price plus accrued interest.
        puts: When the holder may.
        schedule: In place of `frequency`, for a bond whose maturity is a date. Coupons accrue
            between unrolled dates, and are paid on rolled ones.
        issue: When interest starts to accrue, in years from today, or a date. It may make the first
            period short.
        first_coupon: The first coupon date, in years from today, or a date. It may make the first
            period long.
        redemptions: A sinking fund: the face that is repaid at par on each date, in its currency.
            Maturity repays the rest.
    """

    maturity: Number
    face: Number
    coupon: Number | Steps
    frequency: int | str
    calls: tuple[Window, ...]
    puts: tuple[Window, ...]
    issue: float | None
    first_coupon: float | None
    redemptions: Mapping[Time, float] | None
    _mapping_fields = ("redemptions",)
    _added_fields = ("first_coupon", "redemptions")
    _redemption_time: Number
    """When the face is paid: the maturity, rolled."""

    def __init__(
        self,
        maturity: TimeLike,
        face: ArrayLike = 100,
        coupon: ArrayLike | Steps = 0,
        frequency: int | str = SEMIANNUAL,
        calls: Iterable[Window] = (),
        puts: Iterable[Window] = (),
        *,
        schedule: Schedule | None = None,
        issue: TimeLike | None = None,
        first_coupon: TimeLike | None = None,
        redemptions: Mapping[Any, float] | None = None,
    ) -> None:
        years = redemption = _checks.check_time("maturity", maturity)
        schedule = check_schedule("schedule", schedule, maturity=maturity)
        if has_dates(maturity):
            times, rows = find_distinct_times(maturity)
            redemption = _checks.check_time(
                "maturity", np.take([compute_last_payment(t, schedule) for t in times], rows)
            )
        _checks.check_condition("maturity", years, redemption >= 0, "today or later")
        latest = max(_find_earliest_time(years), _find_earliest_time(redemption))
        continuous = isinstance(frequency, str) and schedule is None
        self._set_fields(
            maturity=years,
            face=_checks.check_positive("face", face),
            coupon=check_number_or_steps("coupon", coupon, _checks.check_rate),
            frequency=_checks.check_choice("frequency", frequency, ("continuous",))
            if continuous
            else check_frequency(frequency, schedule),
            calls=check_windows("calls", calls, latest),
            puts=check_windows("puts", puts, latest),
            schedule=schedule,
            issue=None
            if issue is None
            else _checks.check_scalar("issue", issue, _checks.check_time),
            first_coupon=None
            if first_coupon is None
            else _checks.check_scalar("first_coupon", first_coupon, _checks.check_time),
            redemptions=None
            if redemptions is None
            else check_time_mapping("redemptions", redemptions, _check_redemption) or None,
        )
        vars(self)["_redemption_time"] = redemption
        self._check_terms()
        self._set_dated_times(maturity=maturity, issue=issue, first_coupon=first_coupon)
        self._check_period_terms()

    def _check_terms(self) -> None:
        if isinstance(self.frequency, int):
            longest = MAX_PAYMENTS / self.frequency
            rule = f"at most {longest:g} years"
            _checks.check_condition("maturity", self.maturity, self.maturity <= longest, rule)
        if self.issue is not None:
            if isinstance(self.frequency, str):
                raise ValueError("issue needs coupons that have dates, but frequency is continuous")
            _checks.check_condition(
                "issue", self.issue, self.issue < self.maturity, "before the maturity"
            )
        for i, put in enumerate(self.puts):
            if put.trigger is not None:
                raise ValueError(
                    f"puts[{i}].trigger must be None, since only a call can be soft, "
                    f"but is {put.trigger}"
                )
        for (i, put), (j, call) in product(enumerate(self.puts), enumerate(self.calls)):
            if put._has_overlap(call):
                rule = f"no more than the price of calls[{j}], which is open at the same time"
                _checks.check_condition(
                    f"puts[{i}].price", put.price, put.price <= call.price, rule
                )

    def _check_period_terms(self) -> None:
        """Checks the terms that vary by period, which belong to one schedule."""
        if self.first_coupon is None and not self._has_period_terms:
            return
        if not isinstance(self.maturity, float):
            raise TypeError(
                "maturity must be one time beside first_coupon, redemptions or a coupon that is "
                f"Steps, but has shape {np.shape(self.maturity)}: use price_many"
            )
        if isinstance(self.coupon, Steps):
            check_steps_cover("coupon", self.coupon, self.maturity, self.schedule)
        if self.first_coupon is not None:
            if self.issue is None:
                raise ValueError(
                    "first_coupon needs issue, from which it accrues, but that is None"
                )
            is_inside = self.issue < self.first_coupon < self.maturity + SAME_DATE
            rule = "after issue, and no later than the maturity"
            _checks.check_condition("first_coupon", self.first_coupon, is_inside, rule)
            self._build_leg()  # raises unless first_coupon is a regular date
        if self.redemptions is not None:
            self._check_redemptions(self.redemptions)

    def _check_redemptions(self, redemptions: Mapping[Time, float]) -> None:
        last = max(self._last_exercise, _find_earliest_time(self.maturity)) + SAME_DATE
        for key in redemptions:
            time = convert_time("redemptions", key, self.maturity)
            if time > last or (self.issue is not None and time <= self.issue):
                raise ValueError(
                    f"redemptions must fall after issue and by the maturity, but one is at {key}"
                )
        repaid = sum(redemptions.values())
        rule = f"at least the sum of redemptions, {repaid:g}"
        _checks.check_condition("face", self.face, self.face >= repaid * (1 - 1e-12), rule)
        rule = "per 100 of the face outstanding, since the bond has redemptions"
        for name in ("calls", "puts"):
            for i, window in enumerate(getattr(self, name)):
                ratio = window.price / _QUOTED_FACE
                is_near = (ratio < _MAX_PRICE_RATIO) & (ratio > 1 / _MAX_PRICE_RATIO)
                is_valid = is_near | (self.face == _QUOTED_FACE)
                _checks.check_condition(f"{name}[{i}].price", window.price, is_valid, rule)

    def accrued_interest(
        self, *, as_of: DateLike | None = None, day_count: str = ACTUAL_365
    ) -> Number:
        """The part of the next coupon that has been earned by today. Zero on a coupon date.

        Args:
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        bond = convert_to_years("the bond", self, build_calendar(as_of, day_count))
        return bond._compute_accrued(0.0)

    @require_equal_indexes
    def clean_price(
        self, dirty_price: ArrayLike, *, as_of: DateLike | None = None, day_count: str = ACTUAL_365
    ) -> Number:
        """Today's value as it is quoted: without the accrued interest.

        Args:
            dirty_price: The value that `price` gives, in the currency of the face.
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        accrued = self.accrued_interest(as_of=as_of, day_count=day_count)
        return _checks.check_number("dirty_price", dirty_price) - accrued

    @require_equal_indexes
    def compute_yield(
        self, clean_price: ArrayLike, as_of: DateLike | None = None, *, to: str = "maturity"
    ) -> Number:
        """The yield, as a fraction a year that is compounded at the coupon frequency.

        Settlement is on `as_of`, and time is counted by the bond's own day count.

        Args:
            clean_price: In the currency of the face: a number or an array.
            as_of: Today's date, which dates need.
            to: "maturity", or "worst" for the lowest over the maturity and the call dates.
        """
        to = _checks.check_choice("to", to, ("maturity", "worst"))
        if arrays := collect_array_shapes("", self):
            raise ValueError(f"a yield is for one bond, but {next(iter(arrays))} is an array")
        bond = convert_to_years("the bond", self, build_calendar(as_of, ACTUAL_365))
        dirty = _checks.check_positive("clean_price", clean_price) + bond._compute_accrued(0.0)
        yields = _yields.compute_yield(bond, np.asarray(dirty), to == "worst")
        return yields if yields.ndim else float(yields)

    def cash_flows(self, *, as_of: DateLike | None = None, day_count: str = ACTUAL_365) -> Table:
        """The coupons, calls, puts and redemption after `as_of`, or with none since `issue`.

        Args:
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        return build_cash_flow_table(
            convert_single_contract(self, as_of, day_count, self.issue)._iter_cash_flow_rows()
        )

    def _build_leg(self, maturity: float | None = None) -> Leg:
        """The coupon leg, or in a batch that to `maturity`. A continuous coupon's is annual."""
        end: Any = self.maturity if maturity is None else maturity
        frequency = 1 if isinstance(self.frequency, str) else self.frequency
        return build_leg(
            self.issue, end, frequency, self.schedule, bond=True, first_end=self.first_coupon
        )

    def _iter_cash_flow_rows(self) -> Iterator[CashFlowRow]:
        bond: Any = self  # has no array fields
        leg, maturity = self._build_leg(), bond._redemption_time
        if isinstance(self.frequency, str):
            changes = {*self._coupon_rate.times, *self._outstanding.times}
            edges = [0.0, *sorted(t for t in changes if 0 < t < maturity), maturity]
            for start, end in pairwise(edges):
                rate, face = (x.evaluate_at(start) for x in (self._coupon_rate, self._outstanding))
                if rate:
                    first, last = to_display_time(leg, start), to_display_time(leg, end)
                    amounts = end - start, rate, face * rate * (end - start), face
                    yield CashFlowRow("continuous coupon", first, last, last, *amounts)
        elif bond.coupon:
            rates, faces = (
                [term.evaluate_at(time, before=True) for time in leg.payments]
                for term in (self._coupon_rate, self._outstanding)
            )
            yield from iter_period_rows("coupon", leg, rates, faces)
        for time, amount in bond._list_instalments():
            day = to_display_time(leg, time)
            yield CashFlowRow("redemption", day, day, day, amount=amount)
        for event, windows in (("call", bond.calls), ("put", bond.puts)):
            for window in windows:
                if span := window._find_remaining_span(np.inf):
                    start = span[0] if window.notice else window.start
                    times = start, window.end, window._compute_decision_time(start)
                    first, last, decision = (to_display_time(leg, time) for time in times)
                    name = _describe_window(event, window)
                    yield CashFlowRow(name, first, last, decision, amount=window.price)
        last = to_display_time(leg, maturity)
        yield CashFlowRow("redemption", last, last, last, amount=bond._final_redemption)

    def terms(self, market: Market) -> Terms:
        terms = Terms(market, self._redemption_time, scale=self.face)
        add_bond_layer(self, terms, finish=lambda bond: self._add_default_risk(bond, market))
        return terms

    def _add_default_risk(self, bond: Layer, market: Market, shares: Value | None = None) -> None:
        """Adds the market's default risk to `bond`. On default the holder may take `shares`."""
        if market.offers("recovery"):
            bond.add_spread(market.observe("hazard") * (1.0 - market.observe("recovery")))
        elif market.offers("recovery_of_face"):
            cash = market.observe("recovery_of_face") * self._outstanding.build_formula()
            bond.on_default(cash if shares is None else maximum(cash, shares))

    @property
    def _has_period_terms(self) -> bool:
        return isinstance(self.coupon, Steps) or self.redemptions is not None

    @property
    def _last_exercise(self) -> float:
        return _find_earliest_time(self._redemption_time)

    @functools.cached_property
    def _coupons(self) -> Coupons:
        has_coupons = isinstance(self.coupon, Steps) or np.any(self.coupon)
        if isinstance(self.frequency, str) or not has_coupons:
            return Coupons([NO_COUPONS], 0)
        maturities, rows = find_distinct_times(self.maturity)
        legs = list(map(self._build_leg, maturities))
        if isinstance(self.coupon, np.ndarray) and not (
            self.coupon.all() or self._has_period_terms
        ):
            # A zero-coupon bond in a batch has no dates, and so the steps that it has alone.
            return Coupons([*legs, NO_COUPONS], np.where(self.coupon == 0, len(legs), rows))
        return Coupons(legs, rows)

    @functools.cached_property
    def _coupon_rate(self) -> StepFunction:
        """The rate of the period that is next to be paid."""
        if not isinstance(self.coupon, Steps):
            return StepFunction((), [self.coupon])
        leg = self._coupons.legs[0]
        if not leg.payments:
            return StepFunction(self.coupon.ends[:-1], self.coupon.levels)
        return StepFunction(leg.payments[:-1], leg.list_levels(self.coupon))

    @functools.cached_property
    def _sinking_fund(self) -> list[tuple[float, float, float]]:
        """The rolled time of each redemption before maturity, its unrolled time and its amount."""
        entries = []
        for key, amount in (self.redemptions or {}).items():
            paid = due = convert_time("redemptions", key, self.maturity)
            if isinstance(key, date) and isinstance(self.maturity, DatedYears):
                days = [to_date(key)]
                days += days if self.schedule is None else self.schedule._roll_dates(days)
                due, paid = convert_days_to_times(days, self.maturity)
            if paid < self._last_exercise - SAME_DATE:
                entries.append((paid, due, amount))
        return sorted(entries)

    def _subtract_redemptions(self, times: Sequence[float]) -> StepFunction:
        repaid = accumulate(amount for *_, amount in self._sinking_fund)
        return StepFunction(times, [self.face, *(self.face - total for total in repaid)])

    @functools.cached_property
    def _outstanding(self) -> StepFunction:
        """The face that has not been repaid."""
        return self._subtract_redemptions([paid for paid, *_ in self._sinking_fund])

    @functools.cached_property
    def _callable_face(self) -> StepFunction:
        """`_outstanding`, less any redemption that is due and awaits its rolled date."""
        return self._subtract_redemptions([min(x[:2]) for x in self._sinking_fund])

    @property
    def _final_redemption(self) -> Number:
        amount: Number = self._outstanding.levels[-1]
        return amount

    def _list_instalments(self) -> list[tuple[float, Number]]:
        """The time of each redemption to come before maturity, and its amount with its interest."""
        instalments, accrued = [], self._coupons.compute_accrued
        for time, _, amount in self._sinking_fund[bisect(self._outstanding.times, SAME_DATE) :]:
            # On a coupon date, the coupon has all the interest on the instalment.
            years = accrued(time) * (accrued(time) == accrued(time, unpaid=True))
            instalments.append((time, amount * (1 + self._coupon_rate.evaluate_at(time) * years)))
        return instalments

    def _iter_payments(self) -> Iterator[tuple[Formula | list[float], Number]]:
        """Yields the times and amounts of the coupons and the instalments, grouped by amount."""
        if not self._has_period_terms:
            yearly = self._compute_yearly_interest(0.0)
            yield from ((times, yearly * years) for times, years in self._coupons.iter_payments())
            return
        leg = self._coupons.legs[0]
        amounts: dict[float, Number] = {}
        for time, accrual in zip(leg.payments, leg.accruals, strict=True):
            amounts[time] = self._compute_yearly_interest(time, unpaid=True) * accrual
        for time, amount in self._list_instalments():
            amounts[time] = amounts.get(time, 0.0) + amount
        groups: dict[object, tuple[list[float], Number]] = {}
        for time, amount in amounts.items():
            groups.setdefault((amount,) if type(amount) is float else time, ([], amount))[0].append(
                time
            )
        yield from groups.values()

    def _compute_yearly_interest(self, time: Number, *, unpaid: bool = False) -> Number:
        face, rate = self._outstanding, self._coupon_rate
        interest: Number = face.evaluate_at(time, before=unpaid) * rate.evaluate_at(
            time, before=unpaid
        )
        return interest

    def _build_yearly_interest_formula(self) -> Value:
        interest: Value = self._outstanding.build_formula() * self._coupon_rate.build_formula()
        return interest

    def _compute_accrued(self, time: Number, *, unpaid: bool = False) -> Number:
        """The accrued interest at `time`. With `unpaid`, a coupon due then counts in full."""
        years = self._coupons.compute_accrued(time, unpaid=unpaid)
        return self._compute_yearly_interest(time, unpaid=unpaid) * years

    def _compute_due(self, time: Number) -> Number:
        """The accrued interest at `time`, with any coupon and instalment that are paid then."""
        due, face = self._compute_accrued(time, unpaid=True), self._outstanding
        if self.redemptions is None:
            return due
        instalment: Number = face.evaluate_at(time, before=True) - face.evaluate_at(time)
        return due + instalment

    @functools.cached_property
    def _accrued_formula(self) -> Value:
        """The accrued interest as a formula of time."""
        edges = (
            time for w in (*self.calls, *self.puts) if w._is_interval for time in (w.start, w.end)
        )
        years = self._coupons.build_accrued_formula(map(float, edges))
        return (
            years * self._build_yearly_interest_formula() if isinstance(years, Formula) else years
        )

    def _compute_dirty_price(self, price: Number, time: float, *, unpaid: bool = False) -> Number:
        """What a redemption at `time` pays, for a window's `price`."""
        if self.redemptions is not None:
            face = self._callable_face.evaluate_at(time)
            price = face * (price / _QUOTED_FACE) + (self._outstanding.evaluate_at(time) - face)
        years = self._coupons.compute_accrued(time, unpaid=unpaid)
        if type(years) is float and not years:
            return price
        return price + self._compute_yearly_interest(time, unpaid=unpaid) * years

    def _build_dirty_price_formula(self, price: Value) -> Value:
        """`_compute_dirty_price` as a formula of time."""
        if self.redemptions is not None:
            face = self._callable_face.build_formula()
            price = face * (price / _QUOTED_FACE) + (self._outstanding.build_formula() - face)
        return self._accrued_formula + price


def _describe_window(event: str, window: Window) -> str:
    if window.trigger is None:
        return event
    count = "" if window.days is None else " on {} of {} closes".format(*window.days)
    return f"{event} from {window.trigger:g} up{count}"


def check_bond(name: str, bond: Bond, expiry: Number = 0.0) -> Bond:
    """Requires `bond` to mature no earlier than `expiry`."""
    _checks.check_instance(name, bond, Bond, "a Bond")
    _checks.broadcast_shapes(
        {"expiry": np.shape(expiry), f"{name}.maturity": np.shape(bond.maturity)}
    )
    rule = f"no later than the maturity of {name}, as an option cannot outlive its bond"
    _checks.check_condition("expiry", expiry, expiry < bond._redemption_time + SAME_DATE, rule)
    return bond
