"""Option chains in the layouts of exchanges and vendors. Every quote is synthetic."""

import io
import json
from datetime import datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import fdprice as fd
from command_line import HEADER, ROW, run_command
from fdprice import analytic

SPOT, RATE, VOL, DAYS = 250, 0.03, 0.3, 45
STRIKES = (240, 250, 262.5)
TODAY = ("--as-of", "2026-01-06")  # and the options expire on 20 February
MARKET = ("--set", "rate=3%", "--set", "spot=250", *TODAY)


def compute_quote(kind, strike, days=DAYS):
    return float(analytic.black_scholes(kind, strike, days / 365, SPOT, RATE, VOL))


def build_fields(kind, strike):
    mid = compute_quote(kind, strike)
    prices = {"mid": mid, "bid": mid - 0.05, "ask": mid + 0.05, "stale": 1.4 * mid}
    terms = {
        "kind": kind,
        "K": kind[0].upper(),
        "strike": strike,
        "milli": f"{strike * 1000:08.0f}",
    }
    return terms | {name: f"{price:.4f}" for name, price in prices.items()}


def format_stacked(header, row):
    rows = [
        row.format(**build_fields(kind, strike)) for strike in STRIKES for kind in ("call", "put")
    ]
    return "\n".join([header, *rows])


def format_side_by_side(header, row):
    rows = [
        row.format(c=build_fields("call", k), p=build_fields("put", k), strike=k) for k in STRIKES
    ]
    return "\n".join([header, *rows])


def run_implied_vol(directory, chain, *flags):
    return run_command(directory, chain, *flags, "--threads", 1, command="implied-vol")


def assert_vols_recovered(result, count=6):
    assert result.status == 0, result.stderr
    assert result.parse_numbers("implied_vol") == pytest.approx([VOL] * count, abs=2e-4)


CALL, PUT = "{c[bid]},{c[ask]}", "{p[bid]},{p[ask]}"
SIDE_BY_SIDE = {
    "prefixes": format_side_by_side(
        "[EXPIRE_DATE], [DTE], [C_BID], [C_ASK], [C_LAST], [STRIKE], [P_BID], [P_ASK], [P_LAST]",
        f"2026-02-20, 45, {CALL},{{c[stale]}}, {{strike}}, {PUT},{{p[stale]}}",
    ),
    "camel case": format_side_by_side(
        "expirDate,strike,cBidPx,cAskPx,pBidPx,pAskPx", f"2026-02-20,{{strike}},{CALL},{PUT}"
    ),
    "suffixes": format_side_by_side(
        "Bid (Put),Ask (Put),Strike,Days,Bid (Call),Ask (Call)", f"{PUT},{{strike}},45,{CALL}"
    ),
    "CE and PE": format_side_by_side("CE LTP,Strike,PE LTP,DTE", "{c[mid]},{strike},{p[mid]},45"),
    "kinds only": format_side_by_side("Strike,Call,Put,DTE", "{strike},{c[mid]},{p[mid]},45"),
    "symbols": format_side_by_side(
        "Made Up Inc.,Last: 250\nCalls,Bid,Ask,Strike,Puts,Bid,Ask",
        f"XSP260220C{{c[milli]}},{CALL},{{strike}},XSP260220P{{p[milli]}},{PUT}",
    ),
    "a banner": format_side_by_side(
        "PUTS,,,,CALLS\nASK,BID,STRIKE,DTE,BID,ASK", f"{{p[ask]}},{{p[bid]}},{{strike}},45,{CALL}"
    ),
    "two header rows": format_side_by_side(
        "Calls,,Strike,DTE,Puts,\nBid,Ask,,,Bid,Ask", f"{CALL},{{strike}},45,{PUT}"
    ),
    "two tables": format_side_by_side(
        "Type,Strike,Bid,Ask,Type,Strike,Bid,Ask,DTE",
        f"Put,{{strike}},{PUT},Call,{{strike}},{CALL},45",
    ),
    "unlabelled sides": format_side_by_side(
        "Strike,DTE,Bid,Ask,Bid.1,Ask.1", f"{{strike}},45,{PUT},{CALL}"
    ),
}


@pytest.mark.parametrize("chain", SIDE_BY_SIDE.values(), ids=SIDE_BY_SIDE)
def test_side_by_side_chain_gives_row_per_option(tmp_path, chain):
    result = run_implied_vol(tmp_path, chain, *MARKET)
    assert_vols_recovered(result)
    assert result.get_column("kind") == ["call", "put"] * 3


def test_unlabelled_sides_require_calls_flag(tmp_path):
    chain = "\n".join(SIDE_BY_SIDE["unlabelled sides"].splitlines()[:2])
    assert "--calls left" in run_implied_vol(tmp_path, chain, *MARKET).stderr
    assert_vols_recovered(run_implied_vol(tmp_path, chain, *MARKET, "--calls", "right"), 2)


def test_side_labels_that_contradict_prices_are_reported(tmp_path):
    chain = "Calls,Puts\n" + SIDE_BY_SIDE["unlabelled sides"]
    assert "the prices contradict their labels" in run_implied_vol(tmp_path, chain, *MARKET).stderr


def test_column_flags_apply_to_both_sides_or_select_one(tmp_path):
    chain = SIDE_BY_SIDE["prefixes"]
    assert_vols_recovered(run_implied_vol(tmp_path, chain, *MARKET, "--column", "bid=[C_BID]"))
    assert_vols_recovered(
        run_implied_vol(tmp_path, SIDE_BY_SIDE["symbols"], *MARKET, "--set", "kind=put"), 3
    )
    one_side = ("--set", "kind=put", "--column", "bid=P_BID", "--column", "ask=P_ASK")
    assert_vols_recovered(run_implied_vol(tmp_path, chain, *MARKET, *one_side), 3)


def test_side_by_side_chain_locates_bad_cell_and_skips_empty_side(tmp_path):
    chain = "Strike,DTE,Call Bid,Call Ask,Put Bid,Put Ask\n250,45,10,11,-,10\n500,45,,,249,250"
    result = run_implied_vol(tmp_path, chain, *MARKET)
    assert result.get_column("kind") == ["call", "put", "put"]
    assert "line 2, column 5 (Put Bid): '-' is not a number" in result.stderr


SYMBOLS = [
    "QQ260220{K}{milli}",
    "QQ    260220{K}{milli}",
    "O:QQ260220{K}{milli}",
    ".QQ260220{K}{strike}",
    "SOL-20FEB26-{strike}-{K}",
    "SOL-USD-260220-{strike}-{K}",
    "QQ_USDC-20FEB26-{strike}-{K}-USDT",
    "QQ 02/20/2026 {strike} {K}",
    "QQ US 02/20/26 {K}{strike} Equity",
]


@pytest.mark.parametrize("symbol", SYMBOLS)
def test_chain_reads_terms_from_symbol(tmp_path, symbol):
    chain = format_stacked("option,mark", symbol + ",{mid}")
    result = run_implied_vol(tmp_path, chain, *MARKET, "--set=exercise=european")
    assert_vols_recovered(result)
    assert result.parse_numbers("strike")[-1] == 262.5
    is_american = "options are American" in run_implied_vol(tmp_path, chain, *MARKET).stderr
    assert is_american == ("-{K}" not in symbol)  # crypto options are always European


def test_chain_reports_invalid_symbol_as_row_error(tmp_path):
    result = run_implied_vol(
        tmp_path, format_stacked("name,mid", SYMBOLS[0] + ",{mid}") + "\nTotal,5", *MARKET
    )
    assert result.status == 1
    assert "line 8, column 1 (name): 'Total' is no option's symbol" in result.stderr


@pytest.mark.parametrize(
    "column_name", ["[DTE]", "<dte>", "DaysToExpiration", "Days to Exp.", "dte"]
)
def test_chain_reads_day_columns_as_days(tmp_path, column_name):
    chain = f"kind,strike,{column_name},price\ncall,250,7,{compute_quote('call', 250, 7)}"
    assert_vols_recovered(run_implied_vol(tmp_path, chain, *MARKET), 1)


@pytest.mark.parametrize("stale", ["last", "Close", "lastPrice", "LTP", "Last Sale", "Settle"])
def test_chain_prefers_mid_to_last_trade(tmp_path, stale):
    header = f"kind,strike,dte,{stale},best_bid_1545,best_offer_1545"
    result = run_implied_vol(
        tmp_path, format_stacked(header, "{kind},{strike},45,{stale},{bid},{ask}"), *MARKET
    )
    assert_vols_recovered(result)
    assert "the price is the mid of 'best_bid_1545' and 'best_offer_1545'" in result.stderr


def test_column_flag_overrides_price_columns(tmp_path):
    chain = format_stacked(
        "kind,strike,dte,price,b,a,last", "{kind},{strike},45,{stale},{bid},{ask},{mid}"
    )
    assert_vols_recovered(
        run_implied_vol(tmp_path, chain, *MARKET, "--column", "bid=b", "--column", "ask=a")
    )
    assert_vols_recovered(run_implied_vol(tmp_path, chain, *MARKET, "--column", "price=last"))


def test_chain_reads_spot_from_bid_and_ask(tmp_path):
    header = "kind,strike,dte,price,underlying_bid,underlying_ask"
    chain = format_stacked(header, "{kind},{strike},45,{mid},249,251")
    assert_vols_recovered(run_implied_vol(tmp_path, chain, "--set", "rate=3%"))


def format_history(column_name, *dates):
    rows = [
        f"call,250,02/20/2026,{x},{compute_quote('call', 250, n)}"
        for x, n in zip(dates, (45, 17), strict=True)
    ]
    return "\n".join([f"kind,strike,expiration,{column_name},price", *rows])


@pytest.mark.parametrize(
    "chain",
    [
        # The expiries determine the date order.
        format_history("quote_date", "01/06/2026", "02/03/2026"),
        format_history("DataDate", "2026-01-06 15:45", "2026-02-03 15:45"),
        format_history("timestamp", 1767713400, 1770132600000),
        format_history("date", 20260106, 46056),
    ],
)
def test_chain_uses_quote_date_of_each_row(tmp_path, chain):
    result = run_implied_vol(tmp_path, chain, *MARKET[:4])
    assert_vols_recovered(result, 2)
    assert "dates count from the column" in result.stderr


def test_as_of_overrides_quote_dates_with_note(tmp_path):
    result = run_implied_vol(
        tmp_path, format_history("quote_date", "2026-01-06", "2026-02-03"), *MARKET
    )
    first, second = result.parse_numbers("implied_vol")
    assert (first, second < 0.2) == (pytest.approx(VOL, abs=2e-4), True)
    assert "--as-of is used, though the column 'quote_date' has other days" in result.stderr


def test_dividends_use_quote_date_of_each_row(tmp_path):
    (tmp_path / "paid.csv").write_text("underlying,date,amount\nQQ,2026-01-20,2%")
    rows = [f"QQ,{day},call,250,250,2026-02-20,0.03,0.3" for day in ("2026-01-06", "2026-02-03")]
    book = "\n".join([f"underlying,quote_date,{HEADER}", *rows])
    before = analytic.black_scholes("call", 250, 45 / 365, 0.98 * SPOT, RATE, VOL)
    result = run_command(tmp_path, book, "--dividends", tmp_path / "paid.csv")
    assert result.parse_numbers() == pytest.approx(
        [before, compute_quote("call", 250, 17)], abs=3e-3
    )


@pytest.mark.parametrize(
    ("column_names", "cells", "flags"),
    [
        ("expiry", "2026-02-20", ("--as-of", "2026-02-19 10:00", "--expiry-time", "16:00")),
        ("expiry,quote_date,quote_time", "2026-02-20,2026-02-19,10:00", ("--expiry-time", "4pm")),
        ("expiry,timestamp", "2026-02-20,1771513200", ("--expiry-time", "16:00 America/New_York")),
        ("expiry,quote_date", "2026-02-20 16:00,2026-02-19 10:00", ()),
        ("expire_date,expire_unix,quote_unixtime", "2026-02-20,1771621200,1771513200", ()),
        ("expiry", "2026-02-20T00:00Z", ("--as-of", "2026-02-18T13:00-05:00")),
        ("symbol,timestamp", "SOL-20FEB26-250-C,2026-02-19T02:00Z", ()),  # which settles at 08:00
    ],
)
def test_chain_computes_intraday_time_to_expiry(tmp_path, column_names, cells, flags):
    chain = f"kind,strike,price,{column_names}\ncall,250,{compute_quote('call', 250, 1.25)},{cells}"
    assert_vols_recovered(run_implied_vol(tmp_path, chain, *MARKET[:4], *flags), 1)


def test_chain_notes_near_expiry_without_time_of_day(tmp_path):
    chain = "kind,strike,price,expiry\ncall,250,1,2026-02-20"
    assert (
        "--expiry-time"
        in run_implied_vol(tmp_path, chain, *MARKET[:4], "--as-of", "2026-02-19 10:00").stderr
    )


def test_premium_in_underlying_requires_flag(tmp_path):
    rows = [
        f"{k},{x},45,{compute_quote(k, x) / SPOT:.7f}" for x in STRIKES for k in ("call", "put")
    ]
    chain = "\n".join(["kind,strike,dte,mark_price", *rows])
    rejected = run_implied_vol(tmp_path, chain, *MARKET)
    assert (rejected.status, rejected.stdout) == (2, "")
    assert "--premium underlying" in rejected.stderr
    assert_vols_recovered(run_implied_vol(tmp_path, chain, *MARKET, "--premium", "underlying"))


def test_small_out_of_the_money_premiums_are_read_as_cash(tmp_path):
    rows = [f"{k},{x},45,{compute_quote(k, x):.6f}" for k, x in (("call", 310), ("put", 200))]
    assert_vols_recovered(
        run_implied_vol(tmp_path, "\n".join(["kind,strike,dte,price", *rows]), *MARKET), 2
    )


def test_strikes_in_thousandths_require_flag(tmp_path):
    chain = format_stacked("cp_flag,strike_price,dte,price", "{K},{milli},45,{mid}")
    rejected = run_implied_vol(tmp_path, chain, *MARKET)
    assert (rejected.status, "--strike-unit thousandths" in rejected.stderr) == (2, True)
    assert_vols_recovered(run_implied_vol(tmp_path, chain, *MARKET, "--strike-unit", "thousandths"))


OTHER_LAYOUTS = {
    "nested JSON, flattened": (
        "details.contract_type,details.strike_price,details.expiration_date,day.close,"
        "last_quote.bid,last_quote.ask,underlying_asset.price",
        "{kind},{strike},2026-02-20,{stale},{bid},{ask},250",
    ),
    "abbreviations": (
        "XpryDt,StrkPric,OptnTp,LastPric,UndrlygPric",
        "20-Feb-26,{strike},{K}E,{mid},250",
    ),
    "columns that agree, or are empty": (
        "type,strike,dte,stkPx,spotPrice,underlying_price,close,settle_pr",
        "{kind},{strike},45,250,,250,{stale},{mid}",
    ),
    "a stale price": (
        "type,strike,dte,spot,price,bid,ask",
        "{kind},{strike},45,250,{stale},{bid},{ask}",
    ),
    "a Unix expiry": ("type,strike,expiration,spot,mid", "{kind},{strike},1771574400000,250,{mid}"),
}


@pytest.mark.parametrize("layout", OTHER_LAYOUTS.values(), ids=OTHER_LAYOUTS)
def test_chain_reads_vendor_layouts(tmp_path, layout):
    assert_vols_recovered(
        run_implied_vol(tmp_path, format_stacked(*layout), "--set", "rate=3%", *TODAY)
    )


@pytest.mark.parametrize(
    ("column_name", "american", "european"),
    [("American", "TRUE", "false"), ("is_american", "1", "0"), ("isEuropean", "N", "Y")],
)
def test_book_reads_boolean_exercise_column(tmp_path, column_name, american, european):
    result = run_command(tmp_path, f"{HEADER},{column_name}\n{ROW},{american}\n{ROW},{european}")
    assert result.parse_numbers() == pytest.approx([4.8206, 4.5296], abs=1e-3)


@pytest.mark.parametrize(
    ("column_name", "cell"),
    [("barrier", "120"), ("foreign_rate", "0.02"), ("KnockOut", "90"), ("Product", "Asian put")],
)
def test_book_notes_unsupported_contract_column(tmp_path, column_name, cell):
    result = run_command(tmp_path, f"{HEADER},{column_name},Average Volume\n{ROW},{cell},5")
    assert f"the column {column_name!r} seems to change the trade" in result.stderr
    assert "Volume" not in result.stderr


def test_book_rejects_ambiguous_yield_among_percentages(tmp_path):
    book = f"{HEADER},yield\nput,100,100,1,3,15,0.25"
    rejected = run_command(tmp_path, book, "--percent", "rate,vol")
    assert (rejected.status, "--percent dividend_yield" in rejected.stderr) == (2, True)
    expected = analytic.black_scholes("put", 100, 1, 100, 0.03, 0.15, 0.0025)
    result = run_command(tmp_path, book, "--percent", "rate,vol,dividend_yield")
    assert result.parse_numbers() == pytest.approx([expected], abs=1e-3)
    assert (
        "'yield' is read as a fraction"
        in run_command(tmp_path, f"{HEADER},yield\nput,100,100,1,3%,15%,0.02").stderr
    )


def test_book_distinguishes_volume_from_volatility(tmp_path):
    result = run_command(tmp_path, "kind,spot,strike,expiry,rate,Vol,IV\nput,100,100,1,0.03,2,0.15")
    assert result.parse_numbers() == pytest.approx([4.5296], abs=1e-3)


def test_json_book_preserves_large_integer_ids(tmp_path):
    trade = json.loads(fd.to_json((fd.Vanilla("put", 100, 1), fd.BlackScholes(100, 0.03, 0.15))))
    ids = [10**24 + 1, 10**24 + 2]
    text = json.dumps({"version": 1, "trades": [trade["trade"] | {"id": x} for x in ids]})
    assert run_command(tmp_path, text).get_column("id") == list(map(str, ids))


def test_read_quotes_returns_priceable_table():
    chain = io.BytesIO(SIDE_BY_SIDE["prefixes"].encode())
    table = fd.read_quotes(chain, as_of="2026-01-06", set={"rate": "3%"})
    options = fd.Vanilla(table["kind"], table["strike"], table["expiry"], table["exercise"])
    actual = fd.implied_vol(options, fd.BlackScholes(SPOT, table["rate"], 0.2), table["price"])
    np.testing.assert_allclose(actual, VOL, atol=2e-4)
    np.testing.assert_allclose(table["ask"] - table["bid"], 0.1)
    assert list(table["line"]) == [2, 2, 3, 3, 4, 4]
    assert set(table["[EXPIRE_DATE]"]) == {"2026-02-20"}
    assert "the mid of 'bid' and 'ask'" in table.note


def test_read_quotes_keeps_bad_row_and_warns(tmp_path):
    (tmp_path / "book.csv").write_text(f"{HEADER}\n{ROW}\nstraddle,100,100,1,0.03,0.15")
    with pytest.warns(fd.InputWarning, match="1 of 2 rows have a problem. First, line 3"):
        frame = fd.read_quotes(tmp_path / "book.csv").to_pandas()
    assert list(frame.status == "ok") == list(frame.vol.notna()) == [True, False]


def test_read_quotes_accounts_for_daylight_saving():
    chain = io.BytesIO(b"kind,strike,expiry,price\ncall,250,2026-03-09,1")
    friday = datetime(2026, 3, 6, 16, tzinfo=ZoneInfo("America/New_York"))
    table = fd.read_quotes(chain, as_of=friday, expiry_time=time(16))
    assert table["expiry"] == pytest.approx([71 / 24 / 365])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"premium": "coin"}, "premium must be one of"),
        ({"expiry_time": "25:00"}, "is no time of day"),
        ({"expiry_time": "16:00 Mars/Base"}, "is no time of day"),
        ({"set": ["rate"]}, "set must be a dict"),
        ({"file": io.StringIO("kind")}, "open in binary"),
        ({"file": 3}, "file must be a path"),
        ({"file": io.BytesIO(HEADER.encode())}, "no rows"),
    ],
)
def test_read_quotes_rejects_invalid_arguments(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fd.read_quotes(**{"file": "unread.csv", **keywords})
