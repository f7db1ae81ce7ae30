"""Variants of a file give the clean file's prices, or an error that names the ambiguity."""

import csv
import io
import sys
from datetime import datetime

import pytest

from command_line import HEADER, ROW, run_command
from fdprice import analytic

AS_OF = ("--as-of", "2026-01-02")
CLEAN = """name,kind,spot,strike,expiry,rate,vol
Nestlé,call,1250.5,1300,2027-01-15,0.035,0.25
Öl,put,98.125,100,2026-03-04,-0.005,0.4
"""
VALUES = analytic.black_scholes(
    ["call", "put"],
    [1300, 100],
    [378 / 365, 61 / 365],
    [1250.5, 98.125],
    [0.035, -0.005],
    [0.25, 0.4],
)


def edit_book(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def replace_expiries(first, second):
    return edit_book("2027-01-15", f'"{first}"', "2026-03-04", f'"{second}"')


VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "crlf": edit_book("\n", "\r\n"),
    "cr": edit_book("\n", "\r"),
    "tabs": edit_book(",", "\t"),
    "pipes": edit_book(",", "|"),
    "decimal commas": edit_book(",", ";", ".", ","),
    "points for thousands": edit_book(",", ";", ".", ",", "1250", "1.250", "1300", "1.300"),
    "commas for thousands": edit_book("1250.5", '"1,250.5"', "1300", '"1,300"'),
    "other groupings": edit_book("1250.5", "1\u202f250.5", "1300", "1'300"),
    "currency": edit_book("1250.5", '"$1,250.50"', "1300", "1300 €"),
    "negatives": edit_book("-0.005", "(0.5%)", "0.035", "+3.5E-2"),
    "typeset minus": edit_book("-0.005", "\u22120.005"),
    "percent": edit_book("0.25", "25%", "0.4", "40 %", "0.035", "350bp"),
    "percent in the header": edit_book("vol", "Vol (%)", "0.25", "25", "0.4", "40"),
    "letters": edit_book("call", "C", "put", "p"),
    "case and spaces": edit_book("kind", "KIND", "call", "Call", ",", " , "),
    "spaces before quotes": edit_book(",", ", ", "1300", '"1,300"'),
    "synonyms": edit_book(
        "kind,spot,strike,expiry,rate,vol",
        "Call/Put,Underlying Price,K,Expiration Date,Risk-free rate,Implied Volatility",
    ),
    "title": "sep=,\nOptions, by strike; 2 January\n\n,,,\n" + CLEAN,
    "empty rows": edit_book("\n", "\n\n,,,,,,\n  \n") + "\x1a",
    "joined files": edit_book("Öl", CLEAN.split()[0] + "\n# the second file\nÖl"),
    "trailing commas": edit_book("\n", ",,\n"),
    "day first": replace_expiries("15/01/2027", "04/03/2026"),
    "month first": replace_expiries("1/15/27", "3/4/26"),
    "dots": replace_expiries("15.01.2027", "4.3.2026"),
    "month names": replace_expiries("15-Jan-27", "Wednesday, March 4th, 2026"),
    "compact": replace_expiries("20270115", "04MAR2026"),
    "timestamps": replace_expiries("2027-01-15T00:00:00Z", "2026/03/04 12:00:00 AM"),
    "excel serials": replace_expiries("46402", "46085"),
    "days": edit_book("expiry", "DTE", "2027-01-15", "378", "2026-03-04", "61"),
    "tenors": replace_expiries("54w", "61 days"),
}


@pytest.mark.parametrize("contents", VARIANTS.values(), ids=VARIANTS)
def test_file_variant_gives_prices_of_clean_file(tmp_path, contents):
    result = run_command(tmp_path, contents, *AS_OF, "--tol", 1e-4)
    assert result.status == 0, result.stderr
    assert result.parse_numbers() == pytest.approx(VALUES, abs=1e-4)
    assert [name.strip() for name in result.get_column("name")] == ["Nestlé", "Öl"]


def test_code_page_is_reported_and_can_be_overridden(tmp_path):
    contents = edit_book("Nestlé", "Газ", "Öl", "Нефть").encode("cp1251")
    assert "--encoding" in run_command(tmp_path, contents, *AS_OF).stderr
    result = run_command(tmp_path, contents, *AS_OF, "--encoding", "cp1251")
    assert (result.get_column("name"), result.stderr) == (["Газ", "Нефть"], "")


@pytest.mark.parametrize(
    ("ambiguous", "flags", "explicit"),
    [
        (
            "put,100,100,03/04/2027,0.03,0.15",
            "--date-order dmy",
            "put,100,100,2027-04-03,0.03,0.15",
        ),
        (
            "put,100,100,03/04/2027,0.03,0.15",
            "--date-order mdy",
            "put,100,100,2027-03-04,0.03,0.15",
        ),
        ("put,100,100,1,0.03,15", "--percent vol", ROW),
        ("put,100,100,1,3,0.15", "--percent rate", ROW),
        ("put,100,100,0.1,0.03,4", "--fraction vol", "put,100,100,0.1,0.03,400%"),
        ("put,100,100,365,0.03,0.15", "--expiry-unit days", ROW),
        ('put,"1,250",1250,1,3%,15%', "--decimal point", "put,1250,1250,1,0.03,0.15"),
        ('put,"1,250",1,1,3%,15%', "--decimal comma", "put,1.25,1,1,0.03,0.15"),
    ],
)
def test_ambiguous_cell_error_names_resolving_flag(tmp_path, ambiguous, flags, explicit):
    rejected = run_command(tmp_path, f"{HEADER}\n{ambiguous}", *AS_OF)
    assert (rejected.status, rejected.parse_numbers()) == (2, [None])
    assert flags in rejected.stderr
    resolved = run_command(tmp_path, f"{HEADER}\n{ambiguous}", *AS_OF, *flags.split())
    assert resolved.parse_numbers() == pytest.approx(
        run_command(tmp_path, f"{HEADER}\n{explicit}", *AS_OF).parse_numbers()
    )


def test_date_order_is_inferred_from_later_row(tmp_path):
    """Four megabytes of notes put the last row in a later block than the first."""
    days = ["03/04/2027", *["2027-04-03"] * 40, "13/04/2027"]
    rows = [f"put,100,100,{day},0.03,0.15,{'x' * 100_000}" for day in days]
    result = run_command(tmp_path, "\n".join([f"{HEADER},note", *rows]), *AS_OF)
    ambiguous, explicit, *_ = result.parse_numbers()
    assert ambiguous == explicit is not None


def test_conflicting_date_orders_leave_date_ambiguous(tmp_path):
    rows = [f"put,100,100,{day},0.03,0.15" for day in ("03/04/2027", "04/13/2027", "13/04/2027")]
    ambiguous, *others = run_command(tmp_path, "\n".join([HEADER, *rows]), *AS_OF).parse_numbers()
    assert ambiguous is None
    assert others[0] == others[1]


def test_small_number_among_percentages_is_ambiguous(tmp_path):
    rows = [f"put,100,100,1,{rate},0.15" for rate in (4.5, 0.1, 3)]
    assert run_command(tmp_path, "\n".join([HEADER, *rows])).parse_numbers() == [None] * 3


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "it is empty"),
        (ROW, "found no header"),
        ("kind,spot,strik,expiry,rate,vol", "no column for strike (is it 'strik'?)"),
        ("kind,spot,strike,expiry,vol", "--set rate=VALUE"),
        (HEADER + ",vol", "could both be vol"),
        (HEADER + ",dividend_yeild", "--column dividend_yield='dividend_yeild'"),
        (f"{HEADER},class\n{ROW},American", "--column exercise='class'"),
        (f"{HEADER}\nput,100,100,2027-01-02,0.03,0.15", "--as-of"),
        (f'{HEADER},note\n{ROW},"open\n{ROW},x\n', "line 2: a quotation mark is never closed"),
        (f"{HEADER},note\n{ROW},{'x' * 140_000}", "line 2: a field may have at most 131,072"),
        (f"{HEADER}\n{('x' * 999 + ',') * 1100}", "line 2: a row may have at most 1,048,576"),
        ('{"version": 1, "trades": ' + "[" * 10_000, "nest at most 32 deep"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx or CSV"),
        (b"PK\x03\x04 and no more", "not a valid xlsx workbook"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_unreadable_file_error_names_cause(tmp_path, contents, message):
    result = run_command(tmp_path, contents)
    assert result.status == 2
    assert message in result.stderr


def test_column_and_set_flags_supply_fields(tmp_path):
    flags = ("--column", "vol=my guess", "--set", "rate=3%", "--set", "exercise=american")
    result = run_command(
        tmp_path, "kind,spot,strike,expiry,vol,My Guess\nput,100,100,1,0.9,0.15", *flags
    )
    assert result.parse_numbers() == pytest.approx([4.8206438], abs=1e-3)


def write_workbook(tmp_path, *titles):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"] = "Read me"
    for title in titles:
        sheet = book.create_sheet(title)
        sheet.append(["Positions"])
        sheet.append([])
        sheet.append(next(csv.reader(io.StringIO(CLEAN))))
        sheet.append(["Nestlé", "call", "1250,5", 1300, datetime(2027, 1, 15), 0.035, 0.25])
        sheet.append(["Öl", "put", 98.125, 100, datetime(2026, 3, 4), -0.005, 0.4])
        sheet.append(["Bad", "put", "#N/A", 100, 1, 0, 0.4])
        sheet["G4"].number_format = "0.0%"
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_workbook_reader_uses_cell_types(tmp_path):
    result = run_command(tmp_path, write_workbook(tmp_path, "Book"), *AS_OF, "--tol", 1e-4)
    assert result.parse_numbers()[:2] == pytest.approx(VALUES, abs=1e-4)
    assert (result.get_column("vol")[0], result.get_column("expiry")[0]) == ("25%", "2027-01-15")
    assert "line 6, column 3 (spot): '#N/A' is not a number" in result.stderr


def test_workbook_with_two_matching_sheets_requires_sheet_flag(tmp_path):
    path = write_workbook(tmp_path, "Monday", "Tuesday")
    assert "--sheet" in run_command(tmp_path, path, *AS_OF).stderr
    assert len(run_command(tmp_path, path, *AS_OF, "--sheet", "tuesday").parse_numbers()) == 3


def build_put_workbook():
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append([*HEADER.split(","), "dividend_yield", "exercise"])
    book.active.append(["put", 100, 100, 1, 0.05, 0.2, 0.04, "american"])
    return book


def price_workbook(tmp_path, book, *flags):
    book.save(tmp_path / "book.xlsx")
    return run_command(tmp_path, tmp_path / "book.xlsx", *flags)


AMERICAN_PUT = pytest.approx(7.306, abs=2e-3)


def test_workbook_formula_without_cached_value_is_error(tmp_path):
    book = build_put_workbook()
    book.active.append(["put", 100, 100, 1, 0.05, 0.2, "=G2", '="american"'])
    result = price_workbook(tmp_path, book)
    assert result.parse_numbers() == [AMERICAN_PUT, None]
    assert result.stderr.count("is a formula with no saved value") == 2


def test_workbook_merged_cell_applies_to_each_row(tmp_path):
    book = build_put_workbook()
    for _ in range(2):
        book.active.append(["put", 100, 100, 1, 0.05, 0.2])
    book.active.merge_cells("G2:G3")
    book.active.merge_cells("H2:H3")
    european = analytic.black_scholes("put", 100, 1, 100, 0.05, 0.2)
    expected = [AMERICAN_PUT, AMERICAN_PUT, pytest.approx(european, abs=1e-3)]
    assert price_workbook(tmp_path, book).parse_numbers() == expected


def test_workbook_hidden_sheet_is_read_only_by_name(tmp_path):
    book = build_put_workbook()
    book.active.title = "Old"
    visible = book.create_sheet("New")
    book["Old"].sheet_state, book.active = "hidden", visible
    assert "only the hidden sheet 'Old' fits" in price_workbook(tmp_path, book).stderr
    visible.append(HEADER.split(","))
    visible.append(["put", 100, 100, 1, 0.03, 0.15])
    assert price_workbook(tmp_path, book).parse_numbers() == [pytest.approx(4.5296, abs=1e-3)]
    assert price_workbook(tmp_path, book, "--sheet", "old").parse_numbers() == [AMERICAN_PUT]


def test_workbook_date_serial_uses_workbook_epoch(tmp_path):
    book = build_put_workbook()
    book.epoch = datetime(1904, 1, 1)
    book.active["D2"] = (datetime(2027, 1, 2) - book.epoch).days
    result = price_workbook(tmp_path, book, *AS_OF)
    assert result.parse_numbers() == [AMERICAN_PUT]
    assert "counted from 1904" in result.stderr


def test_workbook_without_openpyxl_names_extra_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "fdprice[xlsx]" in run_command(tmp_path, b"PK\x03\x04").stderr
