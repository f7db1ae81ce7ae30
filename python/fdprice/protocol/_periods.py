"""The accrual periods of a user's contract, from the generator that swaps and bonds use."""

from typing import NamedTuple, cast

from fdprice._inputs import _checks
from fdprice._inputs._checks import TimeLike
from fdprice._inputs._dated import contains_dates
from fdprice._inputs._dates import check_date
from fdprice._inputs._exports import set_public_module
from fdprice._inputs._frames import normalize_argument
from fdprice.protocol._market import Market
lazy from fdprice.contracts._leg import MAX_PAYMENTS, build_leg
lazy from fdprice.contracts._schedule import Schedule

_MAX_FREQUENCY = 365
_MAX_PAYMENT_LAG = 30


@set_public_module
class Period(NamedTuple):
    """One period of a schedule.

    Args:
        start: In years from today. It is negative for the current period.
        end: In years from today.
        payment: When the period is paid, in years from today.
        accrual: Its length in years, by the schedule's day count.
    """

    start: float
    end: float
    payment: float
    accrual: float


def list_periods(
    market: Market,
    start: TimeLike,
    end: TimeLike,
    schedule: Schedule | int,
    *,
    payment_lag: int = 0,
) -> list[Period]:
    """The periods that are paid after today, generated backward from `end` as a swap's are.

    Args:
        market: What `Contract.terms` was given.
        start: A date, or years from today. The first period may be short.
        end: A date, or years from today.
        schedule: A `Schedule`, which needs `end` to be a date, or the number of periods a year.
        payment_lag: The number of business days from a period's end to its payment.
    """
    first, last = _convert_time("start", start, market), _convert_time("end", end, market)
    _checks.check_condition("end", last, last > max(first, 0.0), "after start and after today")
    lag = _checks.check_integer("payment_lag", payment_lag, 0, _MAX_PAYMENT_LAG)
    conventions = schedule if isinstance(schedule, Schedule) else None
    if (conventions or lag) and not hasattr(last, "dates"):
        raise ValueError(f"end must be a date for a Schedule or a payment_lag, but is {end!r}")
    frequency = (
        conventions.frequency
        if conventions
        else _checks.check_integer("schedule", schedule, 1, _MAX_FREQUENCY)
    )
    is_within_limit = (last - max(first, 0.0)) * frequency <= MAX_PAYMENTS
    _checks.check_condition("end", last, is_within_limit, f"within {MAX_PAYMENTS:,} periods")
    leg = build_leg(first, last, frequency, conventions, bond=False, payment_lag=lag)
    columns = leg.edges[:-1], leg.edges[1:], leg.payments, leg.accruals
    return [Period(*map(float, row)) for row in zip(*columns, strict=True)]


def _convert_time(name: str, time: TimeLike, market: Market) -> float:
    """`time` in years. Those of a date keep it, for the generator."""
    given = normalize_argument(name, time)
    if not contains_dates(given):
        return _checks.check_scalar(name, given, _checks.check_time)
    return cast(float, market._get_calendar().years(name, check_date(name, given)))
