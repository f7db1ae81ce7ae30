"""A contract's dates and cash flows as a table, to be checked against its term sheet."""

import math
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import Calendar, DateLike, build_calendar, to_date
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._results._table import Table
from fdprice.contracts._leg import DatedLeg, Leg

# Exceeds any notice period or roll, so that no cash flow precedes the early `as_of`.
_LEAD_TIME = timedelta(days=1000)


class CashFlowRow(NamedTuple):
    """A payment or a right. Its times are all dates or all years."""

    event: str
    start: date | float
    end: date | float
    payment: date | float
    accrual: float = math.nan
    rate: float = math.nan
    amount: float = math.nan
    notional: float = math.nan


def convert_single_contract[R: Record](
    contract: R, as_of: DateLike | None, day_count: str, start: object = None
) -> R:
    """Converts a scalar `contract` to years. `as_of` defaults to a date before `start`."""
    if arrays := collect_array_shapes("", contract):
        raise ValueError(f"cash flows are for one contract, but {next(iter(arrays))} is an array")
    if as_of is None and isinstance(start, date):
        return convert_to_years(
            "the contract", contract, Calendar(_compute_early_as_of(start), day_count)
        )
    return convert_to_years("the contract", contract, build_calendar(as_of, day_count))


def _compute_early_as_of(start: date) -> date:
    return start - min(_LEAD_TIME, to_date(start) - date.min)


def iter_period_rows(
    event: str, leg: Leg, rates: Iterable[float], notionals: Iterable[float]
) -> Iterator[CashFlowRow]:
    """A row for each period, which pays its rate on its notional. An unknown rate is NaN."""
    edges, payments = (
        (leg.edge_days, leg.payment_days)
        if isinstance(leg, DatedLeg)
        else (leg.edges, leg.payments)
    )
    for i, (accrual, rate, notional) in enumerate(
        zip(leg.accruals, rates, notionals, strict=False)
    ):
        amount = notional * rate * accrual
        yield CashFlowRow(
            event, edges[i], edges[i + 1], payments[i], accrual, rate, amount, abs(notional)
        )


def to_display_time(leg: Leg, time: float) -> date | float:
    """`time` as a date if `leg` has dates, and otherwise as years."""
    return leg.end.calendar.find_date(time) if isinstance(leg, DatedLeg) else float(time)


def build_cash_flow_table(rows: Iterable[CashFlowRow]) -> Table:
    ordered = sorted(rows, key=lambda row: row.payment)
    dated = bool(ordered) and isinstance(ordered[0].payment, date)
    kinds = (str, *["M8[D]" if dated else float] * 3, *[float] * 4)
    return Table(
        {
            name: np.array([row[i] for row in ordered], dtype=kind)
            for i, (name, kind) in enumerate(zip(CashFlowRow._fields, kinds, strict=True))
        }
    )
