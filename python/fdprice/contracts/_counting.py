"""Contracts that count samples of the spot (Tavella and Randall, 2000, chapter 6)."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice.contracts import _levels
from fdprice.contracts._barrier import add_barrier, prepare_knock
from fdprice.contracts._levels import Level, LevelLike
from fdprice.contracts._wrapper import OptionWrapper
from fdprice.protocol import Contract, Market, Terms, minimum, where

# Each count is a layer of the grid.
_MAX_SAMPLE_COUNT = 100_000


class Parisian(OptionWrapper):
    """A barrier that needs several samples at or beyond a level.

    Args:
        option: The contract that is paid, such as a `Vanilla`.
        lower: The level below the spot, in the spot's currency: a number, a function of the years
            from today, `Steps`, or None.
        upper: The level above the spot, in the same units and forms.
        monitoring: When the spot is sampled, in years from today, or dates.
        window: The number of samples that it takes.
        cumulative: Whether they count in all, and not only in a row.
        count: The number of them that have been seen already.
        knock: "out" or "in".
        rebate: A knock-out's is paid on the hit, and a knock-in's at expiry if there was none. It
            is in the spot's currency.
    """

    lower: Level
    upper: Level
    monitoring: tuple[float, ...]
    window: int
    cumulative: bool
    count: int
    knock: str
    rebate: Number

    def __init__(
        self,
        option: Contract,
        *,
        lower: LevelLike = None,
        upper: LevelLike = None,
        monitoring: TimeLike,
        window: int,
        cumulative: bool = False,
        count: int = 0,
        knock: str = "out",
        rebate: ArrayLike = 0,
    ) -> None:
        self._set_fields(
            option=_levels.check_option(option),
            **_levels.check_levels(lower, upper),
            monitoring=_checks.check_event_times(
                "monitoring", monitoring, _levels.find_expiry(option), past=True
            ),
            window=_checks.check_integer("window", window, 1, _MAX_SAMPLE_COUNT),
            cumulative=_checks.check_bool("cumulative", cumulative),
            count=_checks.check_integer("count", count, 0, _MAX_SAMPLE_COUNT),
            knock=_checks.check_choice("knock", knock, ("out", "in")),
            rebate=_checks.check_number("rebate", rebate),
        )
        _checks.check_condition(
            "count", count, self.count < self.window, f"below the window, {window}"
        )

    def terms(self, market: Market) -> Terms:
        terms = _levels.build_inner_terms(self.option, market)
        times = _levels.drop_past_times(self.monitoring)
        claims, value = prepare_knock(terms, self.knock, self.rebate)
        lowest = self.count if self.cumulative else 0
        highest = min(self.window - 1, self.count + max(len(times), 1))
        if lowest == self.window - 1:  # the next sample decides
            add_barrier(terms, claims, value, self.lower, self.upper, times)
            return terms

        count = terms.state(self.count, levels=range(lowest, highest + 1))
        hit = _levels.build_hit_condition(terms, self.lower, self.upper, times)
        fills_window = count > self.window - 1.5
        for claim in claims:
            counted = claim.at(count, minimum(count + 1, highest))
            missed = claim if self.cumulative else claim.at(count, 0)
            claim.set(
                times,
                where(hit, where(fills_window, claim.exercised(value), counted), missed),
            )
        return terms


class RangeAccrual(OptionWrapper):
    """What `option` pays, times the number of samples so far that lay between the levels.

    Inside a knock-in `Barrier` it is the leveraged put of Tavella and Randall (2000).

    Args:
        option: The contract that is paid, such as a `Vanilla`.
        lower: The level below the spot, in the spot's currency: a number, a function of the years
            from today, `Steps`, or None.
        upper: The level above the spot, in the same units and forms.
        monitoring: When the spot is sampled, in years from today, or dates.
        count: The number of samples between the levels that have been seen already.
    """

    lower: Level
    upper: Level
    monitoring: tuple[float, ...]
    count: int

    def __init__(
        self,
        option: Contract,
        *,
        lower: LevelLike = None,
        upper: LevelLike = None,
        monitoring: TimeLike,
        count: int = 0,
    ) -> None:
        self._set_fields(
            option=_levels.check_option(option),
            **_levels.check_levels(lower, upper),
            monitoring=_checks.check_event_times(
                "monitoring", monitoring, _levels.find_expiry(option), past=True
            ),
            count=_checks.check_integer("count", count, 0, _MAX_SAMPLE_COUNT),
        )

    def terms(self, market: Market) -> Terms:
        terms = _levels.build_inner_terms(self.option, market)
        times = _levels.drop_past_times(self.monitoring)
        max_count = self.count + max(len(times), 1)
        # A value that is linear in the count needs only two levels of it.
        levels = range(self.count, max_count + 1) if terms.has_choices else (self.count, max_count)
        count = terms.state(self.count, levels=levels)
        terms.multiply(count)
        outside = _levels.build_hit_condition(terms, self.lower, self.upper, times)
        count.move(times, where(outside, count, count + 1))
        return terms
