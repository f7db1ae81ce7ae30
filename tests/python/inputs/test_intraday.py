"""A plain date counts whole days from an `as_of` that has a time of day."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import fdprice as fd

TODAY = date(2027, 3, 11)  # three days before New York's clocks change
DATES = [TODAY + timedelta(days) for days in (0, 1, 30, 91)]
AS_OF_TIMES = [
    datetime(2027, 3, 11, 9, 30),
    datetime(2027, 3, 11, 23, 30, tzinfo=ZoneInfo("America/New_York")),
]
STOCK = fd.BlackScholes(100, 0.05, 0.25)
PAYING = STOCK.replace(dividends=[fd.CashDividend(day, 1) for day in DATES[:3]])
RATES = fd.HullWhite(0.04, 0.03, 0.01)
CALL = fd.Vanilla("call", 100, DATES[-1])
TRADES = {
    "batch": (fd.Vanilla("put", 105, DATES, "american"), PAYING),
    "bermudan": (fd.Vanilla("put", 130, DATES[-1], DATES), PAYING),
    "barrier": (fd.Barrier(CALL, upper=99, monitoring=DATES, rebate=2), STOCK),
    "asian": (fd.Asian("call", 100, DATES[-1], DATES), STOCK),
    "lookback": (fd.Lookback("put", None, DATES[-1], DATES), STOCK),
    "bond": (fd.Bond(date(2029, 3, 11), coupon=0.04), RATES),
    "swap": (fd.Swap(TODAY, date(2029, 3, 11), 0.04), RATES),
}


@pytest.mark.parametrize("day_count", ["actual/365", "30/360"])
@pytest.mark.parametrize("as_of", AS_OF_TIMES)
@pytest.mark.parametrize("name", TRADES)
def test_price_ignores_time_of_day_for_plain_dates(name, as_of, day_count):
    actual, expected = (
        fd.price(*TRADES[name], as_of=start, day_count=day_count).value for start in (as_of, TODAY)
    )
    np.testing.assert_array_equal(actual, expected)


@pytest.mark.parametrize("as_of", AS_OF_TIMES)
def test_price_counts_todays_expiry_and_observation(as_of):
    assert fd.price(fd.Vanilla("call", 75, TODAY), STOCK, as_of=as_of).value == pytest.approx(25)
    assert fd.price(*TRADES["barrier"], as_of=as_of).value == pytest.approx(2)


def test_year_fraction_mixes_plain_dates_and_times():
    dates = np.array(["2027-03-12", "2027-03-12T15:30"], dtype="M8[m]")
    np.testing.assert_allclose(fd.year_fraction(AS_OF_TIMES[0], dates) * 365, [1, 1.25])


def test_price_pays_dividend_before_timed_expiry_on_its_date():
    call = fd.Vanilla("call", 50, datetime(2027, 3, 12, 16))
    model = fd.BlackScholes(100, 0, 0.25, dividends=[fd.CashDividend(DATES[1], 3)])
    result = fd.price(call, model, as_of=datetime(2027, 3, 11, 17))
    assert result.value == pytest.approx(47, abs=1e-3)
