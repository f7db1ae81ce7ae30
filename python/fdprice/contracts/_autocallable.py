"""A note that is redeemed early if its asset, or the worst of several, is high enough."""

import functools
import operator
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._levels import (
    Monitoring,
    check_monitoring,
    check_observation_dates,
    drop_past_times,
)
from fdprice.models._multi_asset import check_per_asset
from fdprice.protocol import Contract, Formula, Layer, Market, Terms, Value, minimum, sqrt, where

# A node that is pinned on the protection may be above it by rounding.
_LEVEL_MARGIN = 1 + 1e-9
_MAX_MISSED_COUNT = 10**6
type _Levels = list[tuple[Formula, Number]]


class Autocallable(Record, Contract):
    """On the first of `dates` on which the spot is at or above its trigger, pays par and coupons.

    If that never happens it repays par on the last date. But if by then the spot has been at or
    below `protection`, it repays par times the spot over `reference`, and at most par. Under a
    model of several assets, the spot is the lowest of them.

    With `coupon_barrier` it is a Phoenix note. Each date then pays `coupon` times par if the spot
    is at or above that level or the trigger, and a call adds only par to that.

    Args:
        dates: Dates, or years from today. Past ones count for their coupons.
        reference: The spot at which the note was struck, in the spot's currency.
        triggers: A level for each date, or one for all, in the spot's currency.
        protection: A level in the spot's currency.
        coupon: The coupon of one date, as a fraction of par.
        monitoring: When the protection is watched: "continuous", or a list of times, in years from
            today, or dates.
        par: The note's size, in currency.
        initial: Each asset's spot when the note was struck, in its currency, if they were not all
            at `reference`. Each is then rescaled, so that this counts as `reference`.
        breached: Whether the protection has already been lost.
        coupon_barrier: A level in the spot's currency, or None if the coupons are paid on a call.
        memory: Whether a Phoenix's coupon comes with those missed since the last one.
        missed: The number of coupons that past dates have missed since the last one was earned.
        payment_dates: When the amounts that each of `dates` decides are paid, in years from today,
            or dates. None means at once.
        unpaid: What a Phoenix's past dates have earned, in currency: a list with an amount for
            each past date whose payment date is today or later.
    """

    dates: tuple[float, ...]
    reference: Number
    triggers: tuple[float, ...]
    protection: Number
    coupon: Number
    monitoring: Monitoring
    par: Number
    initial: tuple[Number, ...] | None
    breached: bool
    coupon_barrier: Number | None
    memory: bool
    missed: int
    payment_dates: tuple[float, ...] | None
    unpaid: tuple[float, ...]
    _added_fields = ("coupon_barrier", "memory", "missed", "payment_dates", "unpaid")

    def __init__(
        self,
        dates: TimeLike,
        reference: ArrayLike,
        triggers: ArrayLike,
        protection: ArrayLike,
        coupon: ArrayLike,
        *,
        monitoring: TimeLike = "continuous",
        par: ArrayLike = 100,
        initial: Iterable[ArrayLike] | None = None,
        breached: bool = False,
        coupon_barrier: ArrayLike | None = None,
        memory: bool = False,
        missed: int = 0,
        payment_dates: TimeLike | None = None,
        unpaid: ArrayLike = (),
    ) -> None:
        times = check_observation_dates(dates)
        levels = triggers if isinstance(triggers, Iterable) else [triggers] * len(times)
        self._set_fields(
            dates=times,
            reference=_checks.check_positive("reference", reference),
            triggers=_checks.check_sequence("triggers", levels, _checks.check_positive),  # type: ignore[arg-type]
            protection=_checks.check_positive("protection", protection),
            coupon=_checks.check_rate("coupon", coupon),
            monitoring=check_monitoring(monitoring, times[-1]),
            par=_checks.check_positive("par", par),
            initial=None
            if initial is None
            else check_per_asset("initial", initial, _checks.check_positive),
            breached=_checks.check_bool("breached", breached),
            coupon_barrier=None
            if coupon_barrier is None
            else _checks.check_positive("coupon_barrier", coupon_barrier),
            memory=_checks.check_bool("memory", memory),
            missed=_checks.check_integer("missed", missed, 0, _MAX_MISSED_COUNT),
            payment_dates=None
            if payment_dates is None
            else _checks.check_sequence("payment_dates", payment_dates, _checks.check_time),
            unpaid=_checks.check_sequence("unpaid", unpaid, _checks.check_nonnegative),
        )
        _checks.check_length("triggers", self.triggers, "dates", len(times))
        if coupon_barrier is None and (self.memory or self.unpaid):
            raise ValueError("coupon_barrier must be given with memory or unpaid")
        if self.missed and not self.memory:
            raise ValueError(f"missed must be 0 unless memory is True, but is {missed}")
        if self.payment_dates is not None:
            _checks.check_length("payment_dates", self.payment_dates, "dates", len(times))
            for i, (time, payment) in enumerate(zip(times, self.payment_dates, strict=True)):
                rule = f"no earlier than dates[{i}], {time}"
                _checks.check_condition(f"payment_dates[{i}]", payment, payment >= time, rule)
        elif self.unpaid:
            raise ValueError("payment_dates must be given with unpaid")

    def _list_unpaid_coupons(self) -> list[tuple[float, float]]:
        """The payment time and the amount of each coupon that is earned and still to be paid."""
        past = (self.payment_dates or ())[: len(self.dates) - len(drop_past_times(self.dates))]
        pending = [index for index, payment in enumerate(past) if payment >= 0]
        all_missed = all(index >= len(past) - self.missed for index in pending)
        if self.coupon_barrier is None or not pending or (all_missed and not self.unpaid):
            return []
        description = "past dates whose payment_dates are still to come (0 for a missed coupon)"
        _checks.check_length("unpaid", self.unpaid, description, len(pending))
        return [(past[index], amount) for index, amount in zip(pending, self.unpaid, strict=True)]

    def terms(self, market: Market) -> Terms:
        payments, last = self.payment_dates or self.dates, self.dates[-1]
        terms = Terms(market, max(payments), scale=self.par)
        if self.initial is not None:
            market.require_assets("initial", self.initial)
        initial = self.initial or (self.reference,) * len(market.spots)
        assets = [(spot, x / self.reference) for spot, x in zip(market.spots, initial, strict=True)]
        repayment = self._discount(terms, len(self.dates) - 1, self.par)

        in_arrears = (
            terms.layer() if self.memory else None
        )  # `exposed`, with one more coupon missed
        exposed = terms.layer()  # the note once its protection is lost
        worst = functools.reduce(minimum, (spot / unit for spot, unit in assets))
        exposed.set(last, minimum(worst / self.reference, 1.0) * repayment)
        if in_arrears is not None:
            in_arrears.set(last, exposed)
        levels = [(spot, self.protection * unit) for spot, unit in assets]
        notes, loss = [exposed], None
        if not self.breached and len(assets) > 1 and isinstance(self.monitoring, str):
            loss = self._add_breach_loss_layer(terms, exposed, levels, repayment)
        elif not self.breached:
            notes.append(self._add_protected_layer(terms, exposed, levels, repayment))
        self._add_observations(terms, assets, notes, in_arrears, loss)
        for payment, amount in self._list_unpaid_coupons():
            time = min(payment, drop_past_times(self.dates)[0])  # before a call can end the note
            for note in notes:
                note.pay(time, terms.build_discount_factor(time, payment) * amount)
        if loss is not None:
            terms.layer().set(0.0, exposed - loss)
        return terms

    def _discount(self, terms: Terms, index: int, amount: Value) -> Value:
        """The value on `dates[index]` of `amount`, which is paid on that date's payment date."""
        if self.payment_dates is None:
            return amount
        return terms.build_discount_factor(self.dates[index], self.payment_dates[index]) * amount

    def _add_observations(
        self,
        terms: Terms,
        assets: _Levels,
        notes: Sequence[Layer],
        in_arrears: Layer | None,
        loss: Layer | None,
    ) -> None:
        """Adds the calls and the coupons of each date that is not past.

        The value is linear in the number of missed coupons, with the slope `in_arrears` less
        `notes[0]`. So the layers need hold it only for none missed.
        """

        def is_at_or_above(level: Number) -> Formula:
            return _combine_conditions(spot >= level * unit for spot, unit in assets)

        barrier = self.coupon_barrier
        calls = {trigger: is_at_or_above(trigger) for trigger in self.triggers}
        earns = {x: is_at_or_above(np.minimum(x, barrier)) for x in calls if barrier is not None}
        carried = 0.0 if in_arrears is None else in_arrears
        first = len(self.dates) - len(drop_past_times(self.dates))
        for index in range(first, len(self.dates)):
            date, trigger = self.dates[index], self.triggers[index]
            called, par = calls[trigger], self._discount(terms, index, self.par)
            if loss is not None:
                loss.set(date, where(called, 0.0, loss))
            if barrier is None:
                redemption = par * (1 + (index + 1) * self.coupon)
                for note in notes:
                    note.set(date, where(called, redemption, note))
                continue
            if in_arrears is not None:
                in_arrears.set(date, in_arrears - notes[0])
            count = 1.0 + (self.missed if index == first else 0)
            coupons = where(earns[trigger], par * self.coupon * count, carried * count)
            for note in notes:
                note.set(date, where(called, par, note) + coupons)
            if in_arrears is not None:
                in_arrears.set(date, notes[0] + where(earns[trigger], par * self.coupon, carried))

    def _add_protected_layer(
        self, terms: Terms, exposed: Layer, levels: _Levels, repayment: Value
    ) -> Layer:
        """Adds the layer of the note whose protection is not yet breached."""
        note = terms.layer()
        note.set(self.dates[-1], repayment)
        if isinstance(self.monitoring, str):
            note.knock(lower=levels[0][1], value=exposed)
        else:
            safe = _combine_conditions(spot > level for spot, level in levels)
            note.set(drop_past_times(self.monitoring), where(safe, note, exposed))
        return note

    def _add_breach_loss_layer(
        self, terms: Terms, exposed: Layer, levels: _Levels, repayment: Value
    ) -> Layer:
        """A layer for the exposed note less the protected one, when several assets are watched.

        A wall acts only on the first asset. This value is never positive, so a lower obstacle of
        zero beyond `levels` acts as a wall. Elsewhere the obstacle is too low to be active.
        """
        loss = terms.layer()
        safe = _combine_conditions(
            _build_unsmoothed_step(spot - level * _LEVEL_MARGIN) for spot, level in levels
        )
        loss.set(self.dates[-1], safe * (exposed - repayment))
        loss.at_least(safe * (-2 * self.par))
        for spot, level in levels:
            terms.focus(level, spot, pinned=True)
        return loss


def _build_unsmoothed_step(x: Formula) -> Formula:
    """The indicator of x > 0, written so that the solver does not smooth it across nodes."""
    return (x / sqrt(x * x) + 1.0) * 0.5


def _combine_conditions(conditions: Iterable[Formula]) -> Formula:
    return functools.reduce(operator.and_, conditions)
