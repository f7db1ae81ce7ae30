import contextlib
import csv
import io
import json
import os
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import pytest

import fdprice as fd
from command_line import HEADER, ROW, run_command
from fdprice import analytic
from fdprice._cli import _commands, _messages, main

TRADES = Path(__file__).parents[1] / "data" / "trades_v1.json"
BOOK = f"{HEADER}\n{ROW}\n"
PUT = ("put", 100, 1, 100, 0.03, 0.15)
DIVIDENDS = """Ticker;Ex-Date;Dividend
ACME;11.02.2026;1,2
acme;13.05.2026;1,2
ACME;12.08.2026;1,2
ACME;11.11.2026;1,2
ACME;12.11.2025;9
BANK;2026-05-28;3%
ROAD;2026-07-01;1%
"""


def test_price_writes_value_error_and_greeks(tmp_path):
    book = f"{HEADER},dividend_yield,exercise\n{ROW},,\n{ROW},0,american\n"
    result = run_command(tmp_path, book, "--tol", 1e-5, "--greeks", "vega,rho", "--threads", 1)
    assert (result.status, result.stderr) == (0, "")
    assert result.parse_numbers() == pytest.approx(
        [analytic.black_scholes(*PUT), 4.8206438], abs=1e-5
    )
    assert max(result.parse_numbers("error")) <= 1e-5
    for name in ("delta", "gamma", "theta", "vega", "rho"):
        reference = getattr(analytic.black_scholes_greeks(*PUT), name)
        assert result.parse_numbers(name)[0] == pytest.approx(reference, rel=1e-4)


def test_price_reports_bad_rows_and_prices_others(tmp_path):
    rows = [f'{ROW},"two\nlines"', "", "put,100,abc,1,0.03,-0.2,", ROW + ",a,b", ROW + ",", "put,1"]
    result = run_command(tmp_path, "\n".join([HEADER + ",note", *rows]))
    assert result.status == 1
    assert [value is not None for value in result.parse_numbers()] == [
        True,
        False,
        False,
        True,
        False,
    ]
    assert (
        "line 5, column 3 (strike): 'abc' is not a number; column 6 (vol): '-0.2' must"
        in result.stderr
    )
    assert "line 6, column 8: the row has more cells than the header" in result.stderr
    assert "line 8, column 3 (strike): the cell is empty" in result.stderr


def test_price_isolates_row_that_solver_rejects(tmp_path):
    result = run_command(tmp_path, f"{BOOK}call,1e308,100,1,0.03,2\n{ROW}")
    assert result.status == 1
    assert [status == "ok" for status in result.get_column("status")] == [True, False, True]


def test_price_copies_extra_columns_and_escapes_formulas(tmp_path):
    safe = ["007", " padded ", 'a "b", c', "-1.5", "-0,5%", "x\r=1", "1+1"]
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1"]
    text = io.StringIO(newline="")
    csv.writer(text).writerow([*HEADER.split(","), "=note", "delta"])
    csv.writer(text).writerows([*ROW.split(","), note, "mine"] for note in safe + formulas)
    result = run_command(tmp_path, text.getvalue())
    assert result.get_column("'=note") == safe + ["'" + note for note in formulas]
    assert set(result.get_column("delta")) == {"mine"}
    assert result.parse_numbers("fdprice_delta")[0] < 0
    rows = json.loads(run_command(tmp_path, text.getvalue(), "--format", "json").stdout)
    assert [row["=note"] for row in rows] == safe + formulas


def test_price_matches_dividends_by_underlying(tmp_path):
    (tmp_path / "dividends.csv").write_text(DIVIDENDS)
    rows = [f"{name},put,100,95,1,0.045,0.3,american" for name in ("Acme", "BANK", "ROAD", "NEW")]
    flags = ("--dividends", tmp_path / "dividends.csv", "--as-of", "2026-01-02", "--tol", 1e-4)
    result = run_command(tmp_path, "\n".join([f"underlying,{HEADER},exercise", *rows]), *flags)
    put, stock = fd.Vanilla("put", 95, 1, "american"), fd.BlackScholes(100, 0.045, 0.3)
    others = ([fd.ProportionalDividend(0.4, 0.03)], [fd.ProportionalDividend(180 / 365, 0.01)], [])
    expected = [fd.price(put, stock.replace(dividends=d), tol=1e-4).value for d in others]
    assert result.parse_numbers() == pytest.approx([9.4424878, *expected], abs=1e-4)
    assert "no dividends are listed for 'NEW'" in result.stderr


@pytest.mark.parametrize(
    ("row", "message"),
    [("BANK;soon;1", "line 9, column 2 (Ex-Date)"), ("BANK;2026-05-28;3%", "repeats line 7")],
)
def test_price_aborts_on_invalid_dividend(tmp_path, row, message):
    (tmp_path / "dividends.csv").write_text(DIVIDENDS + row)
    result = run_command(
        tmp_path, BOOK, "--dividends", tmp_path / "dividends.csv", "--as-of", "2026-01-02"
    )
    assert (result.status, result.stdout) == (2, "")
    assert message in result.stderr


def test_implied_vol_writes_vols_greeks_and_failure_reasons(tmp_path):
    quote = analytic.black_scholes(*PUT)
    book = f"kind,spot,strike,expiry,rate,price\nput,100,150,1,0.03,1\nput,100,100,1,0.03,{quote}"
    result = run_command(tmp_path, book, "--greeks", command="implied-vol")
    assert result.status == 1
    assert result.parse_numbers("implied_vol") == [None, pytest.approx(0.15, abs=3e-5)]
    assert result.parse_numbers("vega")[1] == pytest.approx(
        analytic.black_scholes_greeks(*PUT).vega, 1e-3
    )
    assert "line 2, column 6 (price): '1' is a price below intrinsic value" in result.stderr


def test_implied_vol_uses_mid_of_bid_and_ask(tmp_path):
    mid, start = analytic.black_scholes(*PUT), "put,100,100,1,0.03"
    book = f"kind,spot,strike,expiry,rate,bid,ask\n{start},{mid - 0.1},{mid + 0.1}\n{start},5,4"
    result = run_command(tmp_path, book, command="implied-vol")
    assert result.parse_numbers("implied_vol") == [pytest.approx(0.15, abs=3e-5), None]
    assert "is above the ask" in result.stderr


def test_price_keeps_labels_of_json_trades(tmp_path):
    result = run_command(tmp_path, TRADES, "--as-of", "2026-01-02", "--tol", 1e-4)
    assert result.parse_numbers() == pytest.approx([4.820644, 3.294087, 15.210631], abs=1e-4)
    assert (result.get_column("id"), result.get_column("desk")) == (
        ["A-1", "A-2", "3"],
        ["flow", "", ""],
    )


def test_implied_vol_inverts_json_trades_and_reports_bad_one(tmp_path):
    result = run_command(tmp_path, TRADES, "--as-of", "2026-01-02", command="implied-vol")
    assert result.parse_numbers("implied_vol") == [pytest.approx(0.15, abs=1e-4)] * 2 + [None]
    assert "line 33, trades[2].price must be a number" in result.stderr


def test_model_flag_applies_to_every_row(tmp_path):
    heston = fd.Heston(100, 0.03, 0.04, 2, 0.05, 0.4, -0.6)
    (tmp_path / "model.json").write_text(fd.to_json(heston))
    flags = ("--model", tmp_path / "model.json", "--tol", 1e-2)
    reference = pytest.approx(
        [analytic.heston("put", 100, 1, 100, 0.03, 0.04, 2, 0.05, 0.4, -0.6)], abs=1e-2
    )
    assert (
        run_command(tmp_path, "kind,strike,expiry\nput,100,1", *flags).parse_numbers() == reference
    )
    assert "not the book's spot, rate, vol" in run_command(tmp_path, BOOK, *flags).stderr
    put = {"type": "Vanilla", "kind": "put", "strike": 100, "expiry": 1}
    assert (
        run_command(
            tmp_path, json.dumps({"version": 1, "trade": {"contract": put}}), *flags
        ).parse_numbers()
        == reference
    )


def test_tol_flag_accepts_per_greek_tolerances(tmp_path):
    result = run_command(tmp_path, BOOK, "--tol", "gamma=1e-6", "--tol", "vega=1e-3")
    reference = analytic.black_scholes_greeks(*PUT)
    for name, tol in (("gamma", 1e-6), ("vega", 1e-3)):
        assert result.parse_numbers(name) == pytest.approx([getattr(reference, name)], abs=tol)
        assert 0 < result.parse_numbers(f"{name}_error")[0] <= tol
    assert result.parse_numbers("theta_error")[0] > 0


def test_max_work_flag_limits_refinement(tmp_path):
    result = run_command(tmp_path, BOOK, "--tol", 1e-9, "--max-work", 1e4)
    assert result.status == 1
    assert result.parse_numbers("error")[0] > 1e-9
    assert "--max-work" in result.stderr


def test_price_shows_progress_during_single_long_trade(tmp_path, monkeypatch):
    """The trade blocks until its progress is reported, on a timer that expires at once."""
    reported = threading.Event()

    class ExpiringEvent(threading.Event):
        def wait(self, timeout):
            return super().wait(None if reported.is_set() else 0)

    class ObservedStream(io.StringIO):
        def write(self, text):
            if "0 of 1 done" in text:
                reported.set()
            return super().write(text)

    fake_threading = SimpleNamespace(**vars(threading) | {"Event": ExpiringEvent})
    monkeypatch.setattr(_messages, "threading", fake_threading)
    monkeypatch.setattr(_commands._PricingTask, "_process_batch", lambda *_: reported.wait(60))
    (tmp_path / "book.csv").write_text(BOOK)
    with contextlib.redirect_stderr(ObservedStream()) as stderr:
        main(["price", str(tmp_path / "book.csv")])
    assert "fdprice: 0 of 1 done, " in stderr.getvalue()


def test_output_file_is_replaced_atomically(tmp_path, monkeypatch):
    target = tmp_path / "out.json"
    target.write_text("old")
    target.chmod(0o640)
    assert run_command(tmp_path, f"{HEADER}\nput,100,100,1,0.03,15", "-o", target).status == 2
    with monkeypatch.context() as patch:

        def raise_interrupt(*_):
            raise KeyboardInterrupt

        patch.setattr(_commands._PricingTask, "_process_batch", raise_interrupt)
        assert run_command(tmp_path, BOOK, "-o", target).status == 130
    assert target.read_text() == "old"
    assert run_command(tmp_path, BOOK, "-o", target).status == 0
    assert json.loads(target.read_text())[0]["status"] == "ok"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book", "out.json"]
    assert os.name == "nt" or target.stat().st_mode & 0o777 == 0o640


def test_terminal_output_is_table_without_control_codes(tmp_path, monkeypatch, capsys):
    (tmp_path / "book.csv").write_text(f"{HEADER},note\n{ROW},\x1b[2J\n")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(["price", "--greeks", "vega", str(tmp_path / "book.csv")]) == 0
    header, row = capsys.readouterr().out.splitlines()
    assert header.split()[-2:] == ["vega", "status"]
    assert len(header) == len(row)
    assert "\x1b" not in row


def test_module_entry_point_reads_standard_input():
    command = [sys.executable, "-m", "fdprice", "price"]
    result = subprocess.run(command, input=BOOK.encode("utf-16"), capture_output=True, check=True)
    value = next(csv.DictReader(io.StringIO(result.stdout.decode())))["value"]
    assert float(value) == pytest.approx(analytic.black_scholes(*PUT), abs=1e-3)


def test_price_memory_is_independent_of_row_count(tmp_path):
    """The smaller file already spans more than two of the reader's 1 MB blocks."""

    def measure_peak_memory(row_count):
        (tmp_path / "long.csv").write_text(f"{HEADER},note\n" + f"{ROW},{'x' * 200}\n" * row_count)
        tracemalloc.start()
        try:
            assert (
                run_command(tmp_path, tmp_path / "long.csv", "-o", tmp_path / "out.csv").status == 0
            )
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert measure_peak_memory(10_000) * 1.3 > measure_peak_memory(60_000)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tol -1", "--tol must be positive"),
        ("--tol gamma=x", "--tol must be a number or NAME=NUMBER"),
        ("--tol gama=1", "Did you mean 'gamma'"),
        ("--max-work 0", "--max-work must be positive"),
        ("--model nowhere.json", "nowhere.json: No such file"),
        ("--greeks vgea", "Did you mean 'vega'"),
        ("--threads 0", "threads must be from 1"),
        ("--as-of 03/04/2027", "ambiguous without --date-order"),
        ("--set rate=0.1", "clashes with the column 'rate'"),
        ("--column vol=skew", "no column is named 'skew'"),
        ("--encoding klingon", "no known encoding"),
        ("--dividends nowhere.csv", "nowhere.csv: No such file"),
        ("-o nowhere/out.csv", "nowhere/out.csv: No such file"),
        ("-o out.xlsx", "the output is CSV or JSON"),
    ],
)
def test_price_rejects_invalid_flags(tmp_path, flags, message):
    result = run_command(tmp_path, BOOK, *flags.split())
    assert (result.status, result.stdout) == (2, "")
    assert message in result.stderr
