"""Options on the arithmetic or the geometric average of the spot."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Kind, Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._exercise import Exercise, add_option, check_exercise
from fdprice.contracts._levels import check_past_fixings
from fdprice.protocol import (
    NEVER,
    SAME_DATE,
    TIME,
    Contract,
    Formula,
    Market,
    State,
    Terms,
    Value,
    exp,
    log,
    maximum,
    steps,
    total,
)

# Years after `start`, from two days. Fixed, so that a price does not depend on its batch.
_EARLY_STEP_OFFSETS = [1.35**k for k in range(-17, 13)]
# Stands in for a spot of zero, as after default, whose logarithm is not finite.
_MIN_RELATIVE_SPOT = 1e-300
# After default, the grid of a geometric average extends down to this fraction of today's spot.
_MIN_RELATIVE_AVERAGE = 1e-8


class Asian(Record, Contract):
    """A call or a put on the spot's average A: against `strike`, or with None against the spot.

    A floating call pays max(spot - A, 0). Early exercise takes the average so far.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency, or None for a floating strike.
        expiry: In years from today, or a date.
        fixings: When the spot is sampled, in years from today, or dates; or "continuous".
        weights: One for each fixing, pure numbers in proportion. The default is equal weights.
        past_fixings: The spot on each of the fixings before today, and if you wish today's, in its
            currency.
        start: When a continuous average begins, in years from today, or a date. It may be in the
            past.
        past_average: The continuous average from a past `start` to today, in the spot's currency.
        cap: The most that a sample counts for, in the spot's currency.
        exercise: "european", "american", or the times of a Bermudan option (in years from today, or
            dates), which may also be exercised at expiry.
        average: "arithmetic" or "geometric". `past_average` is of the same kind.
    """

    kind: Kind
    strike: Number | None
    expiry: Number
    fixings: str | tuple[float, ...]
    weights: tuple[float, ...] | None
    past_fixings: tuple[float, ...]
    start: float
    past_average: Number | None
    cap: Number | None
    exercise: Exercise
    average: str
    _added_fields = ("average",)

    def __init__(
        self,
        kind: ArrayLike,
        strike: ArrayLike | None,
        expiry: TimeLike,
        fixings: TimeLike,
        *,
        weights: ArrayLike | None = None,
        past_fixings: ArrayLike = (),
        start: TimeLike = 0,
        past_average: ArrayLike | None = None,
        cap: ArrayLike | None = None,
        exercise: TimeLike = "european",
        average: str = "arithmetic",
    ) -> None:
        expiry = _checks.check_future_time("expiry", expiry)
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=None if strike is None else _checks.check_nonnegative("strike", strike),
            expiry=expiry,
            fixings=_checks.check_choice("fixings", fixings, ("continuous",))
            if isinstance(fixings, str)
            else _checks.check_event_times("fixings", fixings, expiry, past=True),
            weights=None
            if weights is None
            else _checks.check_sequence("weights", weights, _checks.check_positive),
            past_fixings=_checks.check_sequence(
                "past_fixings", past_fixings, _checks.check_positive
            ),
            start=_checks.check_scalar("start", start, _checks.check_time),
            past_average=None
            if past_average is None
            else _checks.check_positive("past_average", past_average),
            cap=None if cap is None else _checks.check_positive("cap", cap),
            exercise=check_exercise(exercise, expiry),
            average=_checks.check_choice("average", average, ("arithmetic", "geometric")),
        )
        if isinstance(self.fixings, str):
            self._check_continuous()
        else:
            self._check_discrete(self.fixings)
        if isinstance(self.exercise, tuple):
            first = self.exercise[0]
            rule = f"no earlier than the average begins, at {self._get_averaging_start()}"
            _checks.check_condition(
                "exercise", first, first >= self._get_averaging_start() - SAME_DATE, rule
            )

    def _check_continuous(self) -> None:
        if self.weights is not None or self.past_fixings:
            raise ValueError(
                "weights and past_fixings need a list of fixings: give start and past_average"
            )
        if (self.start < 0) != (self.past_average is not None):
            raise ValueError(
                f"past_average and a past start must be given together, but start is {self.start}"
            )
        _checks.check_condition(
            "start", self.start, self.start <= self.expiry, "no later than the expiry"
        )

    def _check_discrete(self, times: tuple[float, ...]) -> None:
        if self.start != 0 or self.past_average is not None:
            raise ValueError("start and past_average need continuous fixings: give past_fixings")
        if self.weights is not None:
            _checks.check_length("weights", self.weights, "fixings", len(times))
        check_past_fixings(self.past_fixings, times, "fixings")

    def _get_averaging_start(self) -> float:
        return max(self.start if isinstance(self.fixings, str) else self.fixings[0], 0.0)

    def _to_sample(self, spot: Value, market: Market) -> Value:
        """The quantity whose arithmetic mean is taken: the capped spot, or its logarithm."""
        return self._from_price(spot if self.cap is None else np.minimum(spot, self.cap), market)

    def _from_price(self, price: Value, market: Market) -> Value:
        if self.average == "arithmetic":
            return price
        return log(maximum(price / market.today(market.spot), _MIN_RELATIVE_SPOT))

    def _to_price(self, mean: Formula, market: Market) -> Formula:
        return mean if self.average == "arithmetic" else exp(mean) * market.today(market.spot)

    def _build_gain(self, average: Formula, market: Market) -> Formula:
        gain = market.spot - average if self.strike is None else average - self.strike
        return gain * _checks.to_payoff_sign(self.kind)

    def _sum_past_fixings(self, market: Market) -> tuple[Value, Value]:
        """The fraction of the weight that has been fixed, and the weighted sum of those samples."""
        if isinstance(self.fixings, str):
            fraction = max(-self.start, 0.0) / np.maximum(self.expiry - self.start, SAME_DATE)
            past = self.past_average
            return fraction, 0.0 if past is None else fraction * self._from_price(past, market)
        fractions = self._normalize_weights()[: len(self.past_fixings)]
        fixed = (
            fraction * self._to_sample(spot, market)
            for fraction, spot in zip(fractions, self.past_fixings, strict=True)
        )
        return sum(fractions, 0.0), total(fixed)

    def _normalize_weights(self) -> list[float]:
        weights = np.array(self.weights or [1.0] * len(self.fixings))
        return list((weights / weights.sum()).tolist())

    def _build_future_fixings(self, values: list[float]) -> tuple[tuple[float, ...], Value]:
        """The future fixing times, and a step function that takes each one's entry of `values`."""
        assert not isinstance(self.fixings, str)
        times, values = self.fixings[len(self.past_fixings) :], values[len(self.past_fixings) :]
        times = tuple(max(time, 0.0) for time in times)
        return times, steps(times, values) if len(set(values)) > 1 else next(iter(values), 0.0)

    def terms(self, market: Market) -> Terms:
        terms = Terms(market, self.expiry)
        if self.exercise != "european":
            self._add_average_rules(terms, market)
        elif self.average == "arithmetic":
            self._add_sampling_rules(self._add_arithmetic_payoff(terms, market), terms)
        else:
            self._add_sampling_rules(self._add_geometric_payoff(terms, market), terms)
        return terms

    def _add_arithmetic_payoff(self, terms: Terms, market: Market) -> State:
        """The state is the weighted sum so far less the strike, so the payoff scales with it."""
        sign = _checks.to_payoff_sign(self.kind)
        start = self._sum_past_fixings(market)[1] - (0.0 if self.strike is None else self.strike)
        excess = terms.state(start)
        add_option(
            terms, (excess if self.strike is not None else market.spot - excess) * sign, "european"
        )
        terms.focus(0.0 if self.strike is not None else market.today(market.spot), excess)
        if self.strike is None:  # at a large variance, most paths meet the kink at small sums
            terms.focus(start + market.today(market.spot) * 0.03, excess)
        return excess

    def _add_geometric_payoff(self, terms: Terms, market: Market) -> State:
        """The state is the weighted sum so far of the logarithms of the spot over today's."""
        start = self._sum_past_fixings(market)[1]
        log_sum = terms.state(start)
        add_option(terms, self._build_gain(self._to_price(log_sum, market), market), "european")
        if self.strike is not None:
            terms.focus(self._from_price(self.strike, market), log_sum)
        if market.offers("spot_after_default"):
            remaining = market.today(market.observe("spot_after_default") / market.spot)
            lowest = start + log(maximum(remaining, _MIN_RELATIVE_AVERAGE))
            terms.focus(lowest, log_sum, reachable=True)
        return log_sum

    def _add_sampling_rules(self, state: State, terms: Terms) -> None:
        """Adds each weighted sample to `state`."""
        sample = self._to_sample(terms.market.spot, terms.market)
        if not isinstance(self.fixings, str):
            times, fraction = self._build_future_fixings(self._normalize_weights())
            state.move(times, state + sample * fraction)
            return
        length = np.asarray(self.expiry - self.start)
        if np.any(length < SAME_DATE):  # an average over no time at all is the spot
            state.move(terms.expiry, state + sample * np.where(length < SAME_DATE, 1.0, 0.0))
        state.accrue(sample * self._build_averaging_indicator() / np.maximum(length, SAME_DATE))

    def _build_averaging_indicator(self, dates: Sequence[float] = ()) -> Value:
        """1 while a continuous average runs, and 0 before. The solver also stops on `dates`."""
        ends = [*([self.start] if self.start > 0 else []), *dates, NEVER]
        return steps(ends, [float(end > self.start) for end in ends]) if len(ends) > 1 else 1.0

    def _list_early_step_times(self) -> list[float]:
        """Extra step times just after `start`, where the average tracks the spot closely."""
        return [self.start + age for age in _EARLY_STEP_OFFSETS if self.start + age > 0]

    def _add_average_rules(self, terms: Terms, market: Market) -> None:
        """The state is the average so far, which exercise pays at any time."""
        fraction, fixed = self._sum_past_fixings(market)
        seasoned = bool(self.past_fixings) or self.start < 0
        sample = self._to_sample(market.spot, market)
        start = fixed / fraction if seasoned else market.today(sample)
        average = terms.state(start, positive=self.average == "arithmetic")
        gain = self._build_gain(self._to_price(average, market), market)
        option = add_option(
            terms, gain, "european" if self.exercise == "american" else self.exercise
        )
        if self.exercise == "american":
            option.at_least(gain, start=self._get_averaging_start())
        if isinstance(self.fixings, str):
            average.move([self.start] if self.start > 0 else [], sample)
            elapsed = maximum(TIME - self.start, SAME_DATE**2)
            average.accrue(
                (sample - average)
                * self._build_averaging_indicator(self._list_early_step_times())
                / elapsed
            )
            return
        fractions = np.array(self._normalize_weights())
        times, weight = self._build_future_fixings((fractions / fractions.cumsum()).tolist())
        average.move(times, average + (sample - average) * weight)
