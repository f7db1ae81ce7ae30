"""Inputs from, and results as, pandas and polars data frames."""

import warnings
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdprice as fd

STOCK = fd.BlackScholes(100, 0.05, 0.25)
PUT = fd.Vanilla("put", 100, 1)


@pytest.fixture
def frame():
    book = {"strike": [110.0, 90, 100, 95], "style": ["American", "european", "A", "E"]}
    return pd.DataFrame(book, index=[*"wxyz"]).sort_values("strike").iloc[1:]


def test_result_joins_sorted_and_filtered_frame(frame):
    result = fd.price(fd.Vanilla("Put", frame.strike, 1, frame["style"]), STOCK)
    for row in frame.join(result.to_pandas()).itertuples():
        assert row.value == fd.price(fd.Vanilla("put", row.strike, 1, row.style), STOCK).value


def test_result_keeps_index_of_any_series_argument(frame):
    option = fd.Vanilla("put", frame.strike, 1)
    dated = fd.Vanilla("put", frame.strike, "2027-01-01")
    paying = STOCK.replace(dividends=[fd.CashDividend(0.5, frame.strike / 100)])
    for result in [
        fd.price(fd.Barrier(option, lower=70), STOCK),
        fd.price(option.replace(expiry=0.5), STOCK),
        fd.price(dated, STOCK, as_of="2026-06-01"),
        fd.price(PUT, paying),
        fd.price(PUT, STOCK, tol=frame.strike * 1e-4),
    ]:
        assert list(result.to_pandas().index) == [*"zyw"]
    replaced = fd.price(option.replace(strike=[1, 2, 3]), STOCK)
    assert list(replaced.to_pandas().index) == [0, 1, 2]
    scenarios = fd.price(option, STOCK.replace(vol=[[0.2], [0.3]]))
    assert list(scenarios.to_pandas().index) == [*"zywzyw"]


def test_price_many_frame_includes_failures():
    bond = (fd.Bond(2), fd.Vasicek(0.04, 0.3, 0.05, 0.01))
    trades = pd.Series([(PUT, STOCK), (PUT, bond[1]), bond, (PUT, STOCK)], index=[7, 5, 3, 1])
    results = fd.price_many(trades, greeks="all", errors="record")
    table = results.to_pandas()
    assert table.value[3] == results[2].value
    assert table.vega[1] == results[3].vega
    assert list(table.dividend_rho.isna()) == [False, True, True, False]
    assert list(table.converged) == list(table.failure == "") == [True, False, True, True]


def test_price_ladder_converts_to_frame():
    ladder = fd.price_ladder(PUT, STOCK, [90, 100, 110], [0.2, 0.3])
    assert ladder.to_pandas().set_index(["spot", "vol"]).value[110, 0.2] == ladder.value[2, 0]
    assert list(fd.price_ladder(PUT, STOCK, [90]).table())[:2] == ["spot", "value"]


MIXED_STYLE_BUILDERS = {
    "vanilla": lambda kind, style: fd.Vanilla(kind, 105, 1, style),
    "barrier": lambda kind, style: fd.Barrier(fd.Vanilla(kind, 105, 1, style), upper=130),
    "lookback": lambda kind, style: fd.Lookback(kind, None, 0.5, "continuous", exercise=style),
    "asian": lambda kind, style: fd.Asian(kind, 105, 0.5, [0.25, 0.5], exercise=style),
}


@pytest.mark.parametrize("build", MIXED_STYLE_BUILDERS.values(), ids=MIXED_STYLE_BUILDERS)
def test_price_accepts_mixed_exercise_styles(build):
    kinds, styles = ["put", "call"], [["american"], ["european"]]
    book = build(kinds, styles)
    assert fd.from_json(fd.to_json(book)) == book
    values = fd.price(book, STOCK, tol=0.05).value
    single = [[fd.price(build(k, s), STOCK, tol=0.05).value for k in kinds] for (s,) in styles]
    np.testing.assert_allclose(values, single, atol=1e-12)


def test_swaption_accepts_mixed_exercise_styles():
    swaptions = fd.Swaption(fd.Swap(1, 3, 0.04), ["European", "Bermudan"])
    model = fd.HullWhite(0.04, 0.05, 0.01)
    single = [fd.price(swaptions.replace(exercise=style), model).value for style in "EB"]
    assert list(fd.price(swaptions, model).value) == pytest.approx(single, abs=1e-12)


def test_year_fraction_accepts_text_and_rejects_masked_date():
    assert fd.year_fraction("2026-01-15", ["2027-01-15"]) == [1]
    with pytest.raises(ValueError, match=r"dates\[1\] must be given"):
        fd.year_fraction("2026-01-15", np.ma.array(DAYS, mask=[False, True]))


def test_implied_vol_accepts_mixed_exercise_styles():
    book = fd.Vanilla("put", [100, 110, 110], 1, ["american", "european", "american"])
    quotes = fd.price(book, STOCK.replace(vol=[0.2, 0.3, 0.4])).value
    np.testing.assert_allclose(fd.implied_vol(book, STOCK, quotes), [0.2, 0.3, 0.4], atol=1e-4)


def test_price_accepts_empty_style_array():
    book = fd.Vanilla("put", [], 1, np.array([], dtype=str))
    assert fd.price(book, STOCK).value.shape == (0,)


COLUMNS = {
    "list": list,
    "array": np.array,
    "pandas": pd.Series,
    "category": lambda texts: pd.Series(texts, dtype="category"),
    "polars": pl.Series,
}
if hasattr(np, "dtypes") and hasattr(np.dtypes, "StringDType"):
    COLUMNS["strings"] = lambda texts: np.array(texts, dtype=np.dtypes.StringDType())


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_text_columns_parse_as_on_command_line(column):
    texts = ["Call", " P"], ["2027-01-15", "2027-02-19T16:00"], ["AMERICAN", "e"]
    kind, expiry, style = map(column, texts)
    days = [date(2027, 1, 15), datetime(2027, 2, 19, 16)]
    plain = fd.Vanilla(["call", "put"], 100, days, ["american", "european"])
    assert fd.Vanilla(kind, 100, expiry, style) == plain


def test_expiry_and_schedule_accept_text():
    assert fd.Vanilla("C", 1, "2027-01-15") == fd.Vanilla("call", 1, date(2027, 1, 15))
    bermudan = fd.Vanilla("put", 1, "2027-01-15", ["2026-07-15"])
    assert bermudan.exercise == (date(2026, 7, 15),)


def test_polars_dates_keep_time_zone():
    days = [date(2027, 1, 15), date(2027, 2, 19)]
    assert PUT.replace(expiry=pl.Series(days)) == PUT.replace(expiry=days)
    closes = pl.Series([datetime(2027, 1, 15, 16)]).dt.replace_time_zone("America/New_York")
    option = PUT.replace(expiry=closes).in_years(datetime(2027, 1, 14, 21, tzinfo=UTC))
    assert option.expiry == pytest.approx([1 / 365])


def test_greeks_all_selects_those_of_model():
    assert list(fd.price(PUT, STOCK, greeks="all").sensitivities) == ["vega", "rho", "dividend_rho"]
    bond = fd.price(fd.Bond(2), fd.Vasicek(0.04, 0.3, 0.05, 0.01), greeks="all")
    assert bond.rho is not None
    assert bond.dividend_rho is None


DAYS = np.array(["2027-01-15", "2027-02-19"], dtype="M8[D]")
INVALID_EXPIRIES = {
    r"expiry must be a number": [0.5, np.timedelta64(30, "D")],
    r"expiry\[1\] must be a number": [date(2027, 1, 15), np.timedelta64(30, "D")],
    r"expiry\[1\] must be given, but is masked": np.ma.array(DAYS, mask=[False, True]),
    r"expiry\[1\] must be a date": pl.Series([date(2027, 1, 15), None]),
    r"expiry\[1\] must be a real date": np.array(["2027-01-15", "2027-02-30"]),
    r"expiry must be a real date": "2027-13-01",
    r"expiry must be a number of years or a date": "01/02/2027",
}


@pytest.mark.parametrize("message", INVALID_EXPIRIES)
def test_vanilla_rejects_invalid_expiry(message):
    with pytest.raises((TypeError, ValueError), match=message):
        fd.Vanilla("put", 100, INVALID_EXPIRIES[message])


def test_vanilla_rejects_missing_exercise_style():
    with pytest.raises(ValueError, match=r"exercise\[1\] must be one of"):
        fd.Vanilla("put", 100, 1, pd.Series(["American", None]))


PERCENTAGES = {
    "vol is 25, which is 2500%. For 25%, give 0.25": lambda: fd.BlackScholes(100, 0.05, 25),
    "rate is 5": lambda: fd.BlackScholes(100, 5, 0.25),
    r"dividend_yield\[1\] is 2": lambda: STOCK.replace(dividend_yield=[0.02, 2]),
    r"rates\[1\] is 4.5": lambda: fd.ZeroCurve([1, 2], [0.04, 4.5]),
    r"vols\[0\] is 20": lambda: fd.VolCurve([1], [20]),
}


@pytest.mark.parametrize("message", PERCENTAGES)
def test_percentage_warns_once_at_callers_line(message):
    with pytest.warns(fd.InputWarning, match=message) as caught:
        PERCENTAGES[message]()
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.InputWarning)
        PERCENTAGES[message]()


def test_result_table_shows_greek_errors_on_request():
    fields = {**vars(fd.price(PUT, STOCK)), "errors": {"delta": 1e-5}}
    result = fd.Result(**fields)
    assert "delta_error" not in list(result.table())
    assert result.to_pandas(errors=True).delta_error[0] == 1e-5
