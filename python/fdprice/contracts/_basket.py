"""Options on several assets."""

import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Kind, Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._exercise import Exercise, add_option, check_exercise
from fdprice.models._multi_asset import check_per_asset
from fdprice.protocol import Contract, Market, Terms, as_formula, maximum, minimum, total


class Basket(Record, Contract):
    """A call or a put on the weighted sum of the spots. A negative weight makes a spread.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years from today, or a date.
        weights: The number of units of each asset.
        exercise: "european", "american", or the times of a Bermudan option (in years from today, or
            dates), which may also be exercised at expiry.
    """

    kind: Kind
    strike: Number
    expiry: Number
    weights: tuple[Number, ...]
    exercise: Exercise

    def __init__(
        self,
        kind: ArrayLike,
        strike: ArrayLike,
        expiry: TimeLike,
        weights: Iterable[ArrayLike],
        exercise: TimeLike = "european",
    ) -> None:
        expiry = _checks.check_future_time("expiry", expiry)
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=_checks.check_number("strike", strike),
            expiry=expiry,
            weights=check_per_asset("weights", weights, _checks.check_number),
            exercise=check_exercise(exercise, expiry),
        )
        gross = sum(np.abs(weight) for weight in self.weights)
        _checks.check_condition("weights", gross, gross > 0, "other than zero for some asset")

    def terms(self, market: Market) -> Terms:
        market.require_assets("weights", self.weights)
        holdings = list(zip(market.spots, self.weights, strict=True))
        size = market.today(total(spot * np.abs(weight) for spot, weight in holdings))
        terms = Terms(market, self.expiry, scale=size)
        basket = total(spot * weight for spot, weight in holdings)
        add_option(
            terms,
            as_formula(basket - self.strike) * _checks.to_payoff_sign(self.kind),
            self.exercise,
        )
        return terms


class Rainbow(Record, Contract):
    """A call or a put on the largest or the smallest of the spots.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years from today, or a date.
        on: "max" or "min".
        exercise: "european", "american", or the times of a Bermudan option (in years from today, or
            dates), which may also be exercised at expiry.
    """

    kind: Kind
    strike: Number
    expiry: Number
    on: str
    exercise: Exercise

    def __init__(
        self,
        kind: ArrayLike,
        strike: ArrayLike,
        expiry: TimeLike,
        on: str,
        exercise: TimeLike = "european",
    ) -> None:
        expiry = _checks.check_future_time("expiry", expiry)
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=_checks.check_nonnegative("strike", strike),
            expiry=expiry,
            on=_checks.check_choice("on", on, ("max", "min")),
            exercise=check_exercise(exercise, expiry),
        )

    def terms(self, market: Market) -> Terms:
        chosen = functools.reduce(maximum if self.on == "max" else minimum, market.spots)
        terms = Terms(market, self.expiry, scale=market.today(chosen))
        add_option(terms, (chosen - self.strike) * _checks.to_payoff_sign(self.kind), self.exercise)
        return terms
