"""`fdprice smile` fits a model to a file of quotes."""

import numpy as np
import pytest

import fdprice as fd
import surfaces
from command_line import run_command

DAYS, STRIKES = (x.ravel() for x in np.meshgrid([30, 91, 365], np.arange(90.0, 111, 5)))
CHAIN = fd.Vanilla([["call"], ["put"]], STRIKES, DAYS / 365)
MIDS = fd.analytic.heston(
    CHAIN.kind, STRIKES, DAYS / 365, 100, 0.045, 0.05, 2, 0.06, 0.5, -0.6, 0.02
)
HEADER = "kind,spot,strike,expiry,bid,ask"


def format_rows(mids=MIDS, kinds=("call", "put")):
    return [
        f"{kind},100,{strike},{days}d,{mid - 0.02:.2f},{mid + 0.02:.2f}"
        for kind, row in zip(kinds, mids, strict=False)
        for strike, days, mid in zip(STRIKES, DAYS, row, strict=True)
    ]


def run_smile(directory, lines, *flags, header=HEADER):
    """The command's result, and the model that it saved or None."""
    output = directory / "model.json"
    result = run_command(
        directory, "\n".join([header, *lines]), "-o", output, *flags, command="smile"
    )
    return result, fd.from_json(output.read_text()) if output.exists() else None


def test_smile_infers_curves_from_parity_and_saves_usable_model(tmp_path):
    result, model = run_smile(tmp_path, format_rows(), "--plot", tmp_path / "smile.png")
    assert result.status == 0
    assert "parity gives the rate and the dividend_yield" in result.stderr
    assert (model.rate.rates[-1], model.dividend_yield.rates[-1]) == pytest.approx(
        (0.045, 0.02), abs=1e-3
    )
    assert fd.price(CHAIN, model).value == pytest.approx(MIDS, abs=0.01)
    assert (tmp_path / "smile.png").read_bytes().startswith(b"\x89PNG")

    priced = run_command(
        tmp_path, "kind,strike,expiry\nput,90,365d", "--model", tmp_path / "model.json"
    )
    assert priced.parse_numbers() == pytest.approx([MIDS[1, 2]], abs=0.01)


def test_smile_drops_and_counts_unusable_rows(tmp_path):
    bad = ["call,100,97,30d,5,4", "put,100,97,30d,,", "put,100,50,30d,,0.05", "put,100,x,30d,1,2"]
    result, model = run_smile(tmp_path, [*format_rows(), *bad, "put,100,100,0d,1,2"])
    assert "dropped 5 of 35 quotes: 2 empty, 1 crossed, 1 unreadable, 1 expired" in result.stderr
    assert "line 35, column 3 (strike)" in result.stderr
    assert model == run_smile(tmp_path, format_rows())[1]


def test_smile_downweights_wide_quote_and_reports_tight_conflict(tmp_path):
    result, model = run_smile(tmp_path, [*format_rows(), "call,100,102,365d,6,18"])
    assert fd.price(CHAIN, model).value == pytest.approx(MIDS, abs=0.01)
    assert "conflict" not in result.stderr
    result, _ = run_smile(tmp_path, [*format_rows(), "call,100,102,365d,11.98,12.02"])
    assert "conflict" in result.stderr
    assert "32" in result.stderr.splitlines()[-1]


def test_smile_fits_american_quotes_with_dividends(tmp_path):
    true_model = fd.BlackScholes(100, 0.04, 0.3, 0.01, [fd.CashDividend(0.2, 2)])
    chain = CHAIN.replace(exercise="american")
    mids = fd.price(chain, true_model).value
    (tmp_path / "paid.csv").write_text("underlying,date,amount\nACME,0.2,2")
    settings = ["--set=exercise=american", "--set=underlying=ACME", "--set=rate=4%"]
    _, model = run_smile(
        tmp_path, format_rows(mids), *settings, "--dividends", tmp_path / "paid.csv"
    )
    assert (model.rate, model.dividends) == (true_model.rate, true_model.dividends)
    assert fd.price(chain, model).value == pytest.approx(mids, abs=0.01)


def test_smile_fits_vols_and_writes_to_stdout(tmp_path):
    result = run_command(tmp_path, surfaces.EURO_STOXX, command="smile")
    options, vols, market = surfaces.load_euro_stoxx()
    assert fd.from_json(result.stdout) == fd.fit_smile(market, options, vols=vols).model


def test_smile_keeps_forward_of_each_futures_expiry(tmp_path):
    lines = [f"X,call,{f},{k},{t},0,0.5" for f, t in ((100, 0.5), (104, 1)) for k in (90, 100, 110)]
    _, model = run_smile(tmp_path, lines, header="underlying,kind,spot,strike,expiry,rate,vol")
    expected = fd.analytic.black_scholes("call", 100, 1, 104, 0, 0.5)
    assert fd.price(fd.Vanilla("call", 100, 1), model).value == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("header", "lines", "message"),
    [
        (HEADER, format_rows(kinds=["call"]), "give --set rate"),
        (HEADER + ",rate", [f"{row},0.04" for row in format_rows()[:2]], "too few quotes"),
        (HEADER, ["put,100,97,30d,,"], "too few quotes"),
        (HEADER, [*format_rows(), "call,50,50,30d,1,1.1"], "one underlying"),
        (
            HEADER + ",ticker",
            [f"{row},{'AB'[i % 2]}" for i, row in enumerate(format_rows())],
            "several underlyings: A, B",
        ),
        (
            HEADER + ",quote_date",
            [f"{row},2026-01-0{1 + i % 2}" for i, row in enumerate(format_rows())],
            "2 quote dates",
        ),
    ],
)
def test_smile_rejects_unusable_file(tmp_path, header, lines, message):
    result, model = run_smile(tmp_path, lines, header=header)
    assert (result.status, model) == (2, None)
    assert message in result.stderr


def test_smile_saves_dated_model_that_price_rolls(tmp_path):
    """The variance between days 2 and 3 is that of a volatility of 600%."""
    vols = {2: 2, 3: np.sqrt((2 * 2**2 + 6**2) / 3)}
    lines = [f"2026-03-02,call,100,{k},{d}d,0,{x:%}" for d, x in vols.items() for k in STRIKES[::3]]
    run_smile(tmp_path, lines, header="quote_date,kind,spot,strike,expiry,rate,vol")

    def price_book(book, *flags):
        result = run_command(tmp_path, book, "--model", tmp_path / "model.json", *flags)
        assert "%" not in result.stderr
        return result.parse_numbers()

    first_day, second_day = fd.analytic.black_scholes("call", 100, 100 / 365, 100, 0, [0.2, 0.6])
    book = "kind,strike,expiry\ncall,100,1d"
    assert price_book(book) == pytest.approx([first_day], rel=0.01)
    assert price_book(book, "--as-of=2026-03-04") == pytest.approx([second_day], rel=0.01)
    book = "kind,strike,expiry,quote_date\ncall,100,1d,2026-03-03\ncall,100,1d,2026-03-04"
    assert price_book(book) == pytest.approx([first_day, second_day], rel=0.01)


def test_smile_requires_vol_type_under_cash_dividends(tmp_path):
    (tmp_path / "paid.csv").write_text("underlying,date,amount\nACME,0.2,2")
    lines = [f"ACME,put,100,{strike},1,0,0.2" for strike in (90, 100, 110)]
    header, flags = (
        "underlying,kind,spot,strike,expiry,rate,vol",
        ["--dividends", tmp_path / "paid.csv"],
    )
    assert "--vol-type must be given" in run_smile(tmp_path, lines, *flags, header=header)[0].stderr
    _, model = run_smile(tmp_path, lines, *flags, "--vol-type=black", header=header)
    expected = fd.analytic.black_scholes("put", 100, 1, 98, 0, 0.2)
    assert fd.price(fd.Vanilla("put", 100, 1), model).value == pytest.approx(expected, abs=2e-3)
