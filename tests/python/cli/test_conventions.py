"""What symbols, units and layouts imply about a file's options. Every quote is synthetic."""

import io
import math
import warnings

import openpyxl
import pytest

import fdprice as fd
from command_line import run_command
from fdprice import analytic

MARKET = {"set": {"spot": 70, "rate": "3%"}, "as_of": "2026-03-02"}


def read_text(text, **keywords):
    with warnings.catch_warnings(action="ignore", category=fd.InputWarning):
        return fd.read_quotes(io.BytesIO(text.encode()), **keywords)


def list_terms(quotes):
    assert set(quotes["status"]) == {"ok"}
    days = (365 * quotes["expiry"]).round(6)
    return list(zip(quotes["kind"], quotes["strike"], days, strict=True))


def test_occ_symbol_implies_exercise_unless_stated():
    roots = ["AAPL", "SPY", "OEX", "SPX", "NDXP", "XEO"]
    rows = [f"{root:6}260417P00070000,2" for root in roots]
    chain = "\n".join(["symbol,price", *rows])
    assert read_text(chain, **MARKET)["exercise"].tolist() == ["american"] * 3 + ["european"] * 3
    stated = read_text(chain, as_of="2026-03-02", set={"exercise": "european"})
    assert set(stated["exercise"]) == {"european"}
    partly_stated = f"symbol,price,style\n{rows[0]},E\n{rows[1]},\n{rows[3]},"
    expected = ["european", "american", "european"]
    assert read_text(partly_stated, **MARKET)["exercise"].tolist() == expected
    with pytest.raises(ValueError, match="--column exercise='remark'"):
        read_text(f"symbol,price,remark\n{rows[0]},European", **MARKET)


@pytest.mark.parametrize("quoted_at", ["2026-03-06T16:00-05:00", "2026-03-06T21:00Z"])
def test_root_implies_settlement_time_across_daylight_saving(quoted_at):
    rows = [f"{root}260309C06000000,{quoted_at},9" for root in ("SPX", "SPXW", "NDX", "AAPL")]
    quotes = read_text("\n".join(["symbol,quote_datetime,price", *rows]))
    assert 365 * 24 * quotes["expiry"] == pytest.approx([64.5, 71, 64.5, 71])


def test_adjusted_root_is_bad_row_even_with_term_columns():
    rows = [f"{root}260417C00070000,call,70,2026-04-17,A,3" for root in ("ACME", "ACME", "ACME1")]
    status = read_text("\n".join(["symbol,kind,strike,expiry,style,price", *rows]), **MARKET)[
        "status"
    ]
    assert status[:2].tolist() == ["ok", "ok"]
    assert "adjusted root ACME1" in status[2]


def test_only_crypto_symbols_expire_at_eight_utc():
    rows = [f"{root}-3MAR26-70-C,2026-03-02T14:00Z,2" for root in ("BTC", "NEW_USDC", "ACME")]
    quotes = read_text("\n".join(["symbol,timestamp,price", *rows]))
    assert 365 * 24 * quotes["expiry"] == pytest.approx([18, 18, 24])


def test_deribit_forward_and_mixed_premium_units(tmp_path):
    coin = analytic.black_scholes("call", 100_000, 1, 95_000, 0, 0.5) / 95_000
    cash = math.exp(-0.04) * analytic.black_scholes("put", 150, 1, 140, 0, 0.5)
    chain = (
        "instrument_name,timestamp,underlying_price,mark_price\n"
        f"BTC-2MAR27-100000-C,2026-03-02T08:00Z,95000,{coin}\n"
        f"SOL_USDC-2MAR27-150-P,2026-03-02T08:00Z,140,{cash}"
    )
    refused = run_command(tmp_path, chain, "--set=rate=4%", command="implied-vol")
    assert refused.status == 2
    assert "--premium underlying" in refused.stderr
    flags = "--set=rate=4%", "--premium=underlying"
    result = run_command(tmp_path, chain, *flags, command="implied-vol")
    assert result.parse_numbers("implied_vol") == pytest.approx([0.5, 0.5], abs=1e-4)


def test_strikes_in_cents_are_decided_for_whole_column():
    chain = "kind,strike,expiry,price\nC,6000,60d,10.65\nC,6500,60d,6.59\nC,7500,60d,1.67"
    assert all("--strike-unit cents" in x for x in read_text(chain, **MARKET)["status"])
    assert read_text(chain, strike_unit="cents", **MARKET)["strike"].tolist() == [60, 65, 75]
    assert set(read_text(chain, strike_unit="currency", **MARKET)["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("expiries", "is_ambiguous"), [((2, 14), True), ((1, 5), False), ((0.5, 10), False)]
)
def test_whole_number_expiries_above_five_need_unit(expiries, is_ambiguous):
    chain = "kind,strike,expiry,price\n" + "\n".join(f"put,70,{x},2" for x in expiries)
    assert ["--expiry-unit" in x for x in read_text(chain)["status"]] == [is_ambiguous] * 2
    assert 365 * read_text(chain, expiry_unit="days")["expiry"] == pytest.approx(expiries)


@pytest.mark.parametrize(
    ("number_format", "years"),
    [('0 "days"', 3 / 365), (r"0\d", 3 / 365), ('0.0" months"', 0.25), ('"T="0', 3)],
)
def test_workbook_number_format_gives_unit(tmp_path, number_format, years):
    workbook = openpyxl.Workbook()
    workbook.active.append(["kind", "strike", "expiry", "price"])
    workbook.active.append(["put", 70, 3, 2])
    workbook.active["C2"].number_format = number_format
    workbook.save(tmp_path / "quotes.xlsx")
    assert fd.read_quotes(tmp_path / "quotes.xlsx")["expiry"] == pytest.approx([years])


@pytest.mark.parametrize(
    "template",
    [
        "{header}\n17-Apr-26 (46d); R 3.00\n{rows}\n19-Jun-26 (109d); R 3.00\n{rows}",
        "April 17, 2026\n{header}\n{rows}\nJune 19, 2026\n{header}\n{rows}",
        "ACME on 2026-03-02\n{header}\n,Expiry: 04/17/2026\n{rows}\n\n,Expiry: 06/19/2026\n{rows}",
    ],
)
def test_banner_rows_give_expiries(template):
    text = template.format(header="Call Bid,Call Ask,Strike,Put Bid,Put Ask", rows="6,7,65,1,2")
    expected = [(kind, 65, days) for days in (46, 109) for kind in ("call", "put")]
    assert list_terms(read_text(text, **MARKET)) == expected


def test_date_in_title_is_not_expiry():
    with pytest.raises(ValueError, match="no column for expiry"):
        read_text("ACME on 2026-03-02\nkind,strike,price\nput,65,1", **MARKET)


def test_strike_suffix_gives_kind():
    quotes = read_text('Strike,Days,Mid\n19.50C,46,50\n"1,020.00P",46,950')
    assert list_terms(quotes) == [("call", 19.5, 46), ("put", 1020, 46)]
    assert quotes["Strike"].tolist() == ["19.50C", "1,020.00P"]


@pytest.mark.parametrize(
    "description",
    [
        "ACME Apr 17 2026 62.50 Put",
        "ACME Apr 17 '26 $62.50 Put",
        "ACME\xa0Apr\xa017\xa02026\xa062.50\xa0Put",
        "PUT ACME 17 Apr 26 62.5",
        "2026 Apr 17 62.50 P (ACME2617P62.5)",
        "ACME 2026-04-17 62.5P (Weekly)",
        '"Acme Corp, April 17, 2026, 62.50 put"',
        "ACME April 62.5 (ACME260417P00062500)",
    ],
)
def test_description_gives_terms(description):
    quotes = read_text(f"Description,Mid\n{description},1", **MARKET)
    assert list_terms(quotes) == [("put", 62.5, 46)]
