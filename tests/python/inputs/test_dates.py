import pickle
import re
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import fdprice as fd
import trade_examples

TODAY = date(2026, 1, 2)
STOCK = fd.BlackScholes(100, 0.03, 0.15)


def add_days(days):
    return TODAY + timedelta(days)


@pytest.mark.parametrize(
    "convert",
    [lambda d: d, lambda d: datetime(d.year, d.month, d.day), np.datetime64, pd.Timestamp],
)
def test_price_accepts_every_date_type(convert):
    dated = fd.Vanilla("put", 100, convert(add_days(365)), "american")
    assert dated.expiry == add_days(365)
    in_years = fd.price(fd.Vanilla("put", 100, 1.0, "american"), STOCK)
    assert fd.price(dated, STOCK, as_of=convert(TODAY)).value == in_years.value


@pytest.mark.parametrize(
    "convert",
    [list, np.array, pd.Series, pd.DatetimeIndex, lambda days: np.array(days, dtype="M8[D]")],
)
def test_date_sequences_work_as_batch_and_as_schedule(convert):
    days = convert([add_days(73), add_days(365)])
    batch = fd.Vanilla("put", pd.Series([90, 110]), days)
    assert batch.in_years(TODAY) == fd.Vanilla("put", [90, 110], [0.2, 1.0])
    bermudan = fd.Vanilla("put", 100, add_days(365), days)
    assert bermudan.exercise == (add_days(73), add_days(365))
    assert bermudan.in_years(TODAY) == fd.Vanilla("put", 100, 1.0, [0.2, 1.0])


def test_in_years_converts_curves_and_dividends():
    def build_model(to_time):
        return fd.BlackScholes(
            100,
            fd.ZeroCurve([to_time(73), to_time(730)], [0.02, 0.04]),
            fd.VolCurve([to_time(146), to_time(365)], [0.3, 0.25]),
            dividends=(fd.CashDividend(to_time(day), 1.0) for day in (-73, 146)),
        )

    assert build_model(add_days).in_years(TODAY) == build_model(lambda days: days / 365)


def test_in_years_accepts_mixed_dates_and_years():
    option = fd.Vanilla("put", 100, add_days(365), [0.5, add_days(292)])
    assert option.in_years(TODAY) == fd.Vanilla("put", 100, 1.0, [0.5, 0.8])


@pytest.mark.parametrize(
    ("start", "end", "actual_days", "thirty_360_days"),
    [
        ("2026-01-15", "2026-07-15", 181, 180),
        ("2026-01-31", "2026-03-31", 59, 60),
        ("2026-01-30", "2026-03-31", 60, 60),
        ("2026-01-29", "2026-03-31", 61, 62),
        ("2026-01-31", "2026-02-28", 28, 28),
        ("2028-02-29", "2029-02-28", 365, 359),
        ("2026-03-01", "2026-02-01", -28, -30),
    ],
)
def test_year_fraction_applies_day_count(start, end, actual_days, thirty_360_days):
    end = date.fromisoformat(end)
    assert fd.year_fraction(start, end) == actual_days / 365
    assert fd.year_fraction(start, [end], "actual/360") == [actual_days / 360]
    assert fd.year_fraction(start, end, "30/360") == thirty_360_days / 360
    assert fd.CashDividend(end, 1).in_years(start, "30/360").time == thirty_360_days / 360


def test_price_applies_day_count():
    result = fd.price(
        fd.Vanilla("put", 100, add_days(90)), STOCK, as_of=TODAY, day_count="actual/360"
    )
    assert result.value == fd.price(fd.Vanilla("put", 100, 0.25), STOCK).value


def test_year_fraction_counts_time_of_day():
    assert fd.year_fraction(datetime(2026, 1, 2, 10), datetime(2026, 1, 2, 16)) == 0.25 / 365


def test_zoned_expiry_requires_zoned_as_of():
    close = datetime(2026, 1, 2, 16, tzinfo=timezone(timedelta(hours=-5)))
    now = datetime(2026, 1, 2, 15, tzinfo=UTC)
    assert fd.Vanilla("put", 100, close).in_years(now).expiry == 0.25 / 365
    assert fd.Vanilla("put", 100, pd.Series([close])).in_years(now).expiry == [0.25 / 365]
    with pytest.raises(ValueError, match="as_of must have a time zone"):
        fd.price(fd.Vanilla("put", 100, close), STOCK, as_of=TODAY)


def test_dated_record_compares_prints_and_pickles():
    for option in (
        fd.Vanilla("put", 100, add_days(30), [add_days(10)]),
        fd.Vanilla("put", 100, [add_days(10), add_days(30)]),
    ):
        assert pickle.loads(pickle.dumps(option)) == option
        assert hash(option.replace(strike=100)) == hash(option)
        assert eval(repr(option), {**vars(fd), "datetime": __import__("datetime")}) == option
        assert option.replace(strike=90) != option


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.Vanilla("put", -1, TODAY), "strike must be zero or more, but is -1.0$"),
        (lambda: fd.Vanilla("put", TODAY, 1.0), "strike must be a number, but is a date"),
        (
            lambda: fd.Vanilla("put", 1, add_days(9), [add_days(5), add_days(2)]),
            "must be increasing",
        ),
        (lambda: fd.Vanilla("put", 1, add_days(9), [add_days(10)]), "must end by the expiry"),
        (lambda: fd.Vanilla("put", 1, pd.NaT), "expiry must be a date, but is missing"),
        (
            lambda: fd.Vanilla("put", 1, pd.to_datetime([TODAY, None])),
            r"expiry\[1\] must be a date",
        ),
        (lambda: fd.Vanilla("put", [1, 2, 3], [TODAY, TODAY]), "must broadcast"),
        (lambda: fd.price(fd.Vanilla("put", 1, TODAY), STOCK), "as_of must be given"),
        (
            lambda: fd.price(fd.Vanilla("put", 1, TODAY), STOCK, as_of=add_days(1)),
            "expiry must be today or later.*2026-01-03",
        ),
        (lambda: fd.price(fd.Vanilla("put", 1, 1), STOCK, as_of=2026), "as_of must be a date"),
        (lambda: fd.price(fd.Vanilla("put", 1, 1), STOCK, day_count="act/360"), "'actual/360'\\?"),
    ],
)
def test_dated_records_reject_invalid_arguments(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    ("dated", "plain"),
    list(zip(trade_examples.build_records(add_days), trade_examples.build_records(), strict=True)),
    ids=lambda record: type(record).__name__,
)
def test_every_record_accepts_dates(dated, plain):
    assert dated.in_years(TODAY) == plain
    assert pickle.loads(pickle.dumps(dated)) == dated


def test_pickles_name_no_private_module():
    modules = re.findall(rb"fdprice[\w.]*", pickle.dumps(trade_examples.build_records(add_days), 0))
    assert set(modules) == {b"fdprice", b"fdprice.transforms"}
