"""Arrays, vector lanes and threads."""

import sys

import numpy as np
import pytest

import fdprice as fd
from fdprice.transforms import Axis

FIELDS = ("value", "error", "delta", "gamma", "theta", "vega")
DIVIDENDS = [fd.CashDividend(0.3, 1.5), fd.ProportionalDividend(0.8, 0.02)]
MARKETS = {
    "plain": {},
    "dividends": {"dividends": DIVIDENDS},
    "escrowed": {"dividends": DIVIDENDS[:1], "escrowed": True},
    "curve": {"rate": fd.ZeroCurve([0.5, 2], [0.01, 0.05])},
    "table": {"vol": fd.LocalVolTable([50, 150], [0], [[0.4, 0.2]])},
}


def build_book(rows, exercise="american", **market):
    """`rows` of a fixed book, which includes zero expiries and double exercise boundaries."""
    rng = np.random.default_rng(7)
    strike, expiry, rate, vol, dividend_yield = rng.uniform(
        [60, -0.1, -0.02, 0.05, -0.05], [140, 2, 0.08, 0.6, 0.08], (150, 5)
    )[rows].T
    option = fd.Vanilla(rng.choice(["call", "put"], 150)[rows], strike, expiry.clip(0), exercise)
    return option, fd.BlackScholes(100, rate, vol, dividend_yield).replace(**market)


def price_fields(trade, **options):
    result = fd.price(*trade, tol=3e-3, greeks="vega", **options)
    return np.array([getattr(result, name) for name in FIELDS])


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
def test_result_bits_are_independent_of_batch_and_thread_count(market, exercise):
    rows = np.arange(150)
    full_batch = price_fields(build_book(rows, exercise, **market), threads=1)
    reversed_batch = price_fields(build_book(rows[::-1], exercise, **market), threads=3)
    np.testing.assert_array_equal(reversed_batch[:, ::-1], full_batch)
    for row in rows[::10]:
        np.testing.assert_array_equal(
            price_fields(build_book(row, exercise, **market)), full_batch[:, row]
        )


@pytest.mark.parametrize(
    "market", [MARKETS["plain"], MARKETS["dividends"]], ids=["plain", "paying"]
)
def test_simd_path_matches_general_rollback(market):
    trade = build_book(np.arange(150), **market)
    tol = {"value": 1e-3, "gamma": 1e9}  # any tolerance on a Greek selects double precision
    lanes = fd.price(*trade, tol=tol, greeks="vega")
    general = fd.price(*trade, tol=tol, greeks="vega", method=fd.FiniteDifference(axes=[Axis()]))
    for name, tolerance in {"value": 1e-7, "delta": 1e-6, "gamma": 1e-6}.items():
        assert getattr(lanes, name) == pytest.approx(getattr(general, name), abs=tolerance), name
    assert lanes.theta == pytest.approx(general.theta, abs=1e-3)
    # One vega is an adjoint and the other a bump, so they agree only within their errors.
    combined_error = lanes.errors["vega"] + general.errors["vega"]
    assert np.all(np.abs(lanes.vega - general.vega) <= combined_error + 1e-4)


def test_baseline_instruction_set_matches_default(run_python):
    program = """
        import numpy as np, fdprice as fd
        strikes = np.linspace(70, 130, 37)
        stock = fd.BlackScholes(100, 0.05, 0.3, 0.02, [fd.CashDividend(0.4, 1)])
        options = fd.Vanilla([["put"], ["call"]], strikes, 1, "american")
        print(fd.instruction_set())
        for scheme in ("tr_bdf2", "bdf2"):
            print(*fd.price(options, stock, method=fd.FiniteDifference(200, 50, scheme)).value.flat)
    """
    name, *baseline = run_python(program, FDPRICE_INSTRUCTIONS="baseline").split()
    _, *best = run_python(program).split()
    assert name == "baseline"
    assert np.array(baseline, float) == pytest.approx(np.array(best, float), abs=1e-9)


def test_price_broadcasts_every_numeric_field():
    def build_trade(kind, strike, spot, amount, time):
        stock = fd.BlackScholes(spot, 0.05, 0.2, dividends=[fd.CashDividend(time, amount)])
        return fd.Vanilla(kind, strike, 1, "american"), stock

    axes = (["call", "put"], [95, 100, 105], [99, 101], [0, 2], [0.5, 1.5])
    result = fd.price(*build_trade(*np.meshgrid(*axes, indexing="ij", sparse=True)))
    assert result.value.shape == result.converged.shape == result.steps.shape == (2, 3, 2, 2, 2)
    assert result.value[1, 2, 0, 1, 0] == fd.price(*build_trade("put", 105, 99, 2, 0.5)).value


def test_price_returns_floats_for_scalars_and_keeps_array_shape():
    stock = fd.BlackScholes(100, 0.05, 0.2)
    result = fd.price(fd.Vanilla("put", np.int64(100), np.array(1.0)), stock)
    assert (type(result.value), type(result.converged)) == (float, bool)
    for shape in [(1,), (1, 1), (0,), (3, 0)]:
        assert fd.price(fd.Vanilla("put", np.full(shape, 100), 1), stock).delta.shape == shape


def test_records_copy_arrays_of_any_layout():
    stock = fd.BlackScholes(100, 0.05, 0.2)
    strikes = np.arange(90, 114, dtype=np.float32).reshape(4, 6)
    expected = fd.price(fd.Vanilla("put", strikes.tolist(), 1), stock).value
    option = fd.Vanilla("put", strikes.T[::-2], 1)
    strikes[:] = 0
    np.testing.assert_array_equal(fd.price(option, stock).value, expected.T[::-2])


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_price_of_million_options_fits_in_300_megabytes(run_python):
    output = run_python("""
        import numpy as np, fdprice as fd
        rng = np.random.default_rng(0)
        def sample(low, high): return rng.uniform(low, high, 1_000_000)
        kinds = np.where(sample(0, 1) < 0.5, "call", "put")
        options = fd.Vanilla(kinds, sample(80, 120), sample(0.1, 1), "american")
        stocks = fd.BlackScholes(sample(90, 110), sample(0, 0.1), sample(0.1, 0.4), sample(0, 0.1))
        assert fd.price(options, stocks, tol=0.1, threads=2).converged.all()
        print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    """)
    assert int(output) * 1024 < 300e6
