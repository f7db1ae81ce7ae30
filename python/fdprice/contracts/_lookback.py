"""Options on the highest or the lowest spot."""

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Kind, Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._exercise import Exercise, add_option, add_right, check_exercise
from fdprice.protocol import SAME_DATE, Contract, Market, Terms, maximum, minimum, where

_MIN_STRIKE = 1e-100  # so that the extreme has a logarithm


class Lookback(Record, Contract):
    """A call on the highest spot or a put on the lowest; with `strike=None`, one struck there.

    A floating call pays max(spot - lowest, 0), and a floating put max(highest - spot, 0).

    Args:
        kind: "call" or "put".
        strike: In the spot's currency, or None for a floating strike.
        expiry: In years from today, or a date.
        fixings: When the spot is sampled, in years from today, or dates; or "continuous".
        extreme: The highest or the lowest so far, in the spot's currency. None is today's spot.
        exercise: "european", "american", or the times of a Bermudan option (in years from today, or
            dates), which may also be exercised at expiry.
    """

    kind: Kind
    strike: Number | None
    expiry: Number
    fixings: str | tuple[float, ...]
    extreme: Number | None
    exercise: Exercise
    splits_by = ("kind", "exercise")

    def __init__(
        self,
        kind: ArrayLike,
        strike: ArrayLike | None,
        expiry: TimeLike,
        fixings: TimeLike,
        extreme: ArrayLike | None = None,
        *,
        exercise: TimeLike = "european",
    ) -> None:
        expiry = _checks.check_future_time("expiry", expiry)
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=None if strike is None else _checks.check_nonnegative("strike", strike),
            expiry=expiry,
            fixings=_checks.check_choice("fixings", fixings, ("continuous",))
            if isinstance(fixings, str)
            else _checks.check_event_times("fixings", fixings, expiry, past=True),
            extreme=None if extreme is None else _checks.check_positive("extreme", extreme),
            exercise=check_exercise(exercise, expiry),
        )
        if not isinstance(self.fixings, str) and self.fixings[0] < 0 and extreme is None:
            raise ValueError(
                f"extreme must be given, since fixings begin in the past, at {self.fixings[0]}"
            )

    def _fix_initial_levels(self, market: Market) -> Contract:
        if self.extreme is not None or not market.offers("spot"):
            return self
        return self.replace(extreme=market._evaluate_today(market.spot, self.expiry))

    def terms(self, market: Market) -> Terms:
        terms = Terms(market, self.expiry)
        spot, sign = market.spot, float(_checks.to_payoff_sign(self.kind))
        side = (
            sign if self.strike is not None else -sign
        )  # 1 for the highest, and -1 for the lowest

        further = maximum if side > 0 else minimum
        start = market.today(spot) if self.extreme is None else self.extreme
        if self.strike is not None:  # nothing short of the strike counts, so the payoff has no kink
            start = further(start, np.maximum(self.strike, _MIN_STRIKE))
        if isinstance(self.fixings, str):
            extreme = (terms.running_maximum if side > 0 else terms.running_minimum)(start)
        else:
            extreme = terms.state(start, positive=True, copies_spot=True)

        gain = (
            (spot - extreme) * sign if self.strike is None else extreme * sign - self.strike * sign
        )
        if self.strike is not None or isinstance(self.fixings, str):
            terms._data.nonnegative_payoff = gain
        if isinstance(self.fixings, str):
            add_right(terms, gain, gain, self.exercise)
            return terms

        fixed = further(extreme, spot)
        if self.strike is None:
            add_option(terms, gain, self.exercise)
            # The payoff already allows for a fixing at expiry, which would copy its averaged kink.
            fixed = where(terms.expiry - market.time > SAME_DATE, fixed, extreme)
        else:
            add_right(terms, gain, gain, self.exercise)
        extreme.move([time for time in self.fixings if time >= 0], fixed)
        return terms
