"""A time of day in `--as-of`."""

import csv

import pytest

from fdprice._cli import main

BOOK = """underlying,kind,spot,strike,expiry,rate,vol
ACME,call,100,50,2027-01-11,0,0.2
ACME,call,100,50,2027-01-12,0,0.2
ACME,call,100,100,2027-01-13,0.05,0.2
"""
DIVIDENDS = "underlying,date,amount\nACME,2027-01-11,7\nACME,2027-01-12,3\n"


@pytest.fixture
def price_book(tmp_path):
    def compute_values(book, *options):
        paths = [tmp_path / name for name in ("book.csv", "dividends.csv", "prices.csv")]
        paths[0].write_text(book)
        paths[1].write_text(DIVIDENDS)
        book_path, dividends_path, output_path = map(str, paths)
        arguments = ["price", book_path, "--dividends", dividends_path, "-o", output_path]
        assert main([*arguments, *options]) == 0
        return [float(row["value"]) for row in csv.DictReader(paths[2].read_text().splitlines())]

    return compute_values


@pytest.mark.parametrize("as_of", ["2027-01-11T09:30", "2027-01-11T17:00-05:00"])
def test_price_counts_whole_days_to_plain_dates(price_book, as_of):
    values = price_book(BOOK, "--as-of", as_of)
    assert values[:2] == pytest.approx([50, 47], abs=1e-3)
    assert values == price_book(BOOK, "--as-of", "2027-01-11")


def test_price_pays_dividend_before_timed_expiry_on_its_date(price_book):
    book = BOOK.replace("2027-01-11", "2027-01-12")
    values = price_book(book, "--as-of", "2027-01-11T17:00", "--expiry-time", "16:00")
    assert values[0] == pytest.approx(47, abs=1e-3)
