"""Discrete dividends, for every equity model."""

from collections.abc import Iterable
from typing import Self

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._dates import Calendar
from fdprice._inputs._record import Record
from fdprice.protocol import Formula, maximum


class _DatedPayment(Record):
    def _convert_to_years(self, calendar: Calendar) -> Self:
        # In whole days, an ex-date could follow an expiry at a time of day on that same date.
        if calendar.has_timed_contract:
            calendar = calendar.copy_with(counts_whole_days=False)
        return super()._convert_to_years(calendar)


class CashDividend(_DatedPayment):
    """The spot drops by `amount` at `time`, to zero at the lowest.

    One dated today or earlier is already in the spot. One dated at expiry drops before the payoff.

    Args:
        time: The ex-date, in years from today, or a date.
        amount: In the spot's currency.
    """

    time: Number
    amount: Number
    _levels_field = "amount"

    def __init__(self, time: _checks.TimeLike, amount: ArrayLike) -> None:
        self._set_fields(
            time=_checks.check_time("time", time),
            amount=_checks.check_nonnegative("amount", amount),
        )

    def _build_ex_dividend_spot(self, spot: Formula) -> Formula:
        return maximum(spot - self.amount, 0.0)


class ProportionalDividend(_DatedPayment):
    """The spot drops by `fraction` of itself at `time`.

    Args:
        time: The ex-date, in years from today, or a date.
        fraction: A fraction, below 1: 0.03 for 3%.
    """

    time: Number
    fraction: Number
    _levels_field = "fraction"

    def __init__(self, time: _checks.TimeLike, fraction: ArrayLike) -> None:
        share = _checks.check_nonnegative("fraction", fraction)
        _checks.check_condition("fraction", share, share < 1, "below 1")
        self._set_fields(time=_checks.check_time("time", time), fraction=share)

    def _build_ex_dividend_spot(self, spot: Formula) -> Formula:
        return spot * (1 - self.fraction)


type Dividend = CashDividend | ProportionalDividend


def check_dividends(dividends: Iterable[Dividend]) -> tuple[Dividend, ...]:
    if type(dividends) is tuple and not dividends:
        return ()
    kinds = (CashDividend, ProportionalDividend)
    return _checks.check_instances(
        "dividends", dividends, kinds, "a CashDividend or a ProportionalDividend"
    )
