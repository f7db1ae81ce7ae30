"""Barriers around any contract, and the touches."""

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts import _levels
from fdprice.contracts._levels import Level, LevelLike, Monitoring
from fdprice.contracts._wrapper import OptionWrapper
from fdprice.protocol import Contract, Layer, Market, Terms, Value, where


def prepare_knock(terms: Terms, knock: str, rebate: Value) -> tuple[tuple[Layer, ...], Value]:
    """The layers that the barrier acts on, and their value after a hit."""
    if knock == "out":
        return terms.claims, rebate
    option = terms.claims[-1]
    waiting = terms.layer()
    waiting.set(terms.expiry, rebate)
    return (waiting,), option


def add_barrier(
    terms: Terms,
    claims: tuple[Layer, ...],
    value: Value,
    lower: Level,
    upper: Level,
    monitoring: Monitoring,
) -> None:
    if isinstance(monitoring, str):
        for side, level in (("lower", lower), ("upper", upper)):
            formula, active = _levels.build_continuous_level(side, level, terms)
            for claim in claims:
                claim.knock(**{side: formula}, value=value, active=active)
        return
    monitoring = _levels.drop_past_times(monitoring)
    hit = _levels.build_hit_condition(terms, lower, upper, monitoring)
    for claim in claims:
        claim.set(monitoring, where(hit, claim.exercised(value), claim))


class Barrier(OptionWrapper):
    """A contract that ends (`knock="out"`) or begins ("in") when the spot reaches a level.

    Args:
        option: The contract that is paid, such as a `Vanilla`.
        lower: The level below the spot, in the spot's currency: a number, a function of the years
            from today, `Steps`, or None.
        upper: The level above the spot, in the same units and forms.
        knock: "out" or "in".
        monitoring: "continuous", or when the levels are watched, in years from today, or dates.
            Past ones are ignored.
        rebate: A knock-out's is paid on the hit, and a knock-in's at expiry if there was none. It
            is in the spot's currency.
    """

    lower: Level
    upper: Level
    knock: str
    monitoring: Monitoring
    rebate: Number

    def __init__(
        self,
        option: Contract,
        *,
        lower: LevelLike = None,
        upper: LevelLike = None,
        knock: str = "out",
        monitoring: TimeLike = "continuous",
        rebate: ArrayLike = 0,
    ) -> None:
        self._set_fields(
            option=_levels.check_option(option),
            **_levels.check_levels(lower, upper),
            knock=_checks.check_choice("knock", knock, ("out", "in")),
            monitoring=_levels.check_monitoring(monitoring, _levels.find_expiry(option)),
            rebate=_checks.check_number("rebate", rebate),
        )

    def terms(self, market: Market) -> Terms:
        terms = _levels.build_inner_terms(self.option, market)
        claims, value = prepare_knock(terms, self.knock, self.rebate)
        add_barrier(terms, claims, value, self.lower, self.upper, self.monitoring)
        return terms


class _Touch(Record, Contract):
    expiry: Number
    lower: Level
    upper: Level
    cash: Number
    monitoring: Monitoring

    def __init__(
        self,
        expiry: TimeLike,
        *,
        lower: LevelLike = None,
        upper: LevelLike = None,
        cash: ArrayLike = 1,
        monitoring: TimeLike = "continuous",
    ) -> None:
        expiry = _checks.check_future_time("expiry", expiry)
        self._set_fields(
            expiry=expiry,
            **_levels.check_levels(lower, upper),
            cash=_checks.check_number("cash", cash),
            monitoring=_levels.check_monitoring(monitoring, expiry),
        )

    def _create_terms(self, market: Market) -> Terms:
        market.observe("spot")
        return Terms(market, self.expiry, scale=np.abs(self.cash) + (self.cash == 0))


class NoTouch(_Touch):
    """Pays `cash` at expiry if the spot has reached neither level.

    Args:
        expiry: In years from today, or a date.
        lower: The level below the spot, in the spot's currency: a number, a function of the years
            from today, `Steps`, or None.
        upper: The level above the spot, in the same units and forms.
        cash: The payment, in the price's currency.
        monitoring: "continuous", or when the levels are watched, in years from today, or dates.
            Past ones are ignored.
    """

    def terms(self, market: Market) -> Terms:
        terms = self._create_terms(market)
        claim = terms.layer()
        claim.set(terms.expiry, self.cash)
        add_barrier(terms, (claim,), 0.0, self.lower, self.upper, self.monitoring)
        return terms


class OneTouch(_Touch):
    """Pays `cash` if the spot reaches a level by expiry.

    Args:
        expiry: In years from today, or a date.
        lower: The level below the spot, in the spot's currency: a number, a function of the years
            from today, `Steps`, or None.
        upper: The level above the spot, in the same units and forms.
        cash: The payment, in the price's currency.
        monitoring: "continuous", or when the levels are watched, in years from today, or dates.
            Past ones are ignored.
        paid: On the "hit", or at "expiry".
    """

    paid: str

    def __init__(
        self,
        expiry: TimeLike,
        *,
        lower: LevelLike = None,
        upper: LevelLike = None,
        cash: ArrayLike = 1,
        monitoring: TimeLike = "continuous",
        paid: str = "hit",
    ) -> None:
        super().__init__(expiry, lower=lower, upper=upper, cash=cash, monitoring=monitoring)
        self._set_fields(paid=_checks.check_choice("paid", paid, ("hit", "expiry")))

    def terms(self, market: Market) -> Terms:
        terms = self._create_terms(market)
        payment: Value = self.cash
        if self.paid == "expiry":
            payment = terms.layer()
            payment.set(terms.expiry, self.cash)
        add_barrier(terms, (terms.layer(),), payment, self.lower, self.upper, self.monitoring)
        return terms
