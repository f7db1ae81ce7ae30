"""The adjoint sweep against bumps, and `risk` against closed forms."""

import numpy as np
import pytest

import fdprice as fd
from fdprice import analytic
from test_pairs import SUPPORTED_PAIRS, build_contracts, build_models

PUT = fd.Vanilla("put", 100, 1, "american")
STOCK = fd.BlackScholes(100, 0.04, 0.25, 0.01)
ONE_FACTOR = (
    *("black_scholes", "curves", "local_vol", "escrowed", "black", "cev", "jump_to_default"),
    *("vasicek", "cir", "ckls", "hull_white"),
)
PAIRS = sorted(pair for pair in SUPPORTED_PAIRS if pair[1] in ONE_FACTOR)[::2]
# An Asian under default has three axes and is repriced for stock_loss, which is too slow here.
PAIRS = [(c, m) for c, m in PAIRS if not ("asian" in c and m == "jump_to_default")]
# So do a forward start there, and a cliquet under any model that needs its fixing's axis.
PAIRS = [
    (c, m)
    for c, m in PAIRS
    if m == "black_scholes" or (c != "cliquet" and (c, m) != ("forward_start", "jump_to_default"))
]
# A user-specified axis disables the SIMD path, so `risk` falls back to bumps.
BUMP_METHOD = fd.FiniteDifference(axes=[fd.transforms.Axis()])


def flatten_buckets(buckets):
    return np.hstack([np.ravel(x) for x in buckets.values()])


@pytest.mark.parametrize(("contract", "model"), PAIRS)
def test_adjoint_risk_matches_bumps(contract, model):
    trade = build_contracts()[contract], build_models()[model]
    if model == "curves":  # a convertible's value has a kink at a yield of zero
        trade = trade[0], trade[1].replace(dividend_yield=0.01)
    adjoint, bumped = (fd.risk(*trade, tol=0.02, method=x, threads=1) for x in (None, BUMP_METHOD))
    for name in adjoint:
        combined_error = adjoint.errors[name] + bumped.errors[name]
        tolerance = 2 * combined_error + 2e-3 * np.max(np.abs(bumped[name])) + 1e-4
        assert np.all(np.abs(adjoint[name] - bumped[name]) <= tolerance), name


def test_european_risk_matches_greeks():
    option = ("call", np.array([85.0, 100, 120]), 2.0)
    risk = fd.risk(fd.Vanilla(*option), STOCK, tol=1e-5)
    expected = analytic.black_scholes_greeks(*option, 100, 0.04, 0.25, 0.01)
    pairs = {"spot": "delta", "vol": "vega", "rate": "rho", "dividend_yield": "dividend_rho"}
    for name, greek in pairs.items():
        difference = np.abs(risk[name] - getattr(expected, greek))
        assert np.all(difference <= np.minimum(risk.errors[name], 1e-4 * np.abs(risk[name]))), name


def test_european_risk_is_confined_to_expiry_pillar():
    times = [0.5, 1, 2]
    model = STOCK.replace(rate=fd.ZeroCurve(times, [0.03, 0.04, 0.05]))
    risk = fd.risk(
        fd.Vanilla("put", 100, 1), model.replace(vol=fd.VolCurve(times, [0.3, 0.25, 0.2]))
    )
    expected = analytic.black_scholes_greeks("put", 100, 1, 100, 0.04, 0.25, 0.01)
    assert risk["rate"] == pytest.approx([0, expected.rho, 0], abs=0.03)
    assert risk["vol"] == pytest.approx([0, expected.vega, 0], abs=0.03)


def test_risk_buckets_sum_to_parallel_greek():
    levels = np.linspace(60, 150, 10)
    table = fd.LocalVolTable(levels, [0, 0.5, 1], np.tile(2.5 / np.sqrt(levels), (3, 1)))
    model = STOCK.replace(vol=table, rate=fd.ZeroCurve([0.3, 1], [0.03, 0.04]))
    risk, result = fd.risk(PUT, model), fd.price(PUT, model, greeks=["vega", "rho"])
    assert risk["vol"].shape == risk.errors["vol"].shape == (3, 10)
    assert (risk["vol"].sum(), risk["rate"].sum()) == pytest.approx((result.vega, result.rho), 1e-6)
    assert risk.value == pytest.approx(result.value, abs=1e-12)
    assert np.array_equal(risk.table()["derivative"], flatten_buckets(risk))


def test_risk_needs_no_more_solves_than_price():
    table = fd.LocalVolTable(
        np.linspace(50, 200, 40), np.linspace(0, 1, 10), np.full((10, 40), 0.2)
    )
    model = STOCK.replace(vol=table)
    assert fd.risk(PUT, model).result.node_steps == fd.price(PUT, model).node_steps


def test_checkpointed_adjoint_matches_bumps():
    """This grid has too many steps of a path state to store without checkpoints."""
    asian = fd.Asian("put", 100, 1, np.arange(1, 13) / 12, exercise="american")
    method = fd.FiniteDifference((161, 81), 360)
    adjoint = fd.risk(asian, STOCK, ["vol", "rate"], method=method)
    pricer = fd.compile(asian, STOCK, ["vol", "rate"], method=method, frozen=True)
    for name, level in (("vol", 0.25), ("rate", 0.04)):
        up, down = pricer(**{name: [level + 1e-4, level - 1e-4]}).value
        assert adjoint[name] == pytest.approx((up - down) / 2e-4, rel=2e-3)


def test_risk_under_jumps_matches_closed_form():
    arguments = {"vol": 0.2, "intensity": 0.5, "jump_mean": -0.1, "jump_vol": 0.15}
    risk = fd.risk(fd.Vanilla("put", 100, 1), fd.Merton(100, 0.03, **arguments))
    for name, level in arguments.items():
        up, down = (
            analytic.merton("put", 100, 1, 100, 0.03, **arguments | {name: level + step})
            for step in (1e-5, -1e-5)
        )
        assert risk[name] == pytest.approx((up - down) / 2e-5, rel=2e-3), name


def test_risk_refits_black_karasinski_drift():
    model = fd.BlackKarasinski(fd.ZeroCurve([1, 3], [0.03, 0.04]), 0.1, 0.25)
    risk = fd.risk(fd.Bond(3, 100), model, ["curve"])
    assert risk["curve"] == pytest.approx([0, -300 * np.exp(-0.12)], abs=0.1)


def test_risk_rejects_unknown_input():
    with pytest.raises(ValueError, match="inputs must be one of"):
        fd.risk(PUT, STOCK, ["volatility"])
    with pytest.raises(KeyError, match="'vol'"):
        fd.risk(PUT, STOCK)["vega"]


def test_adjoint_of_daily_asian_fits_in_200_megabytes(run_python):
    output = run_python("""
        import numpy as np, fdprice as fd
        asian = fd.Asian("call", 100, 1, np.arange(1, 253) / 252)
        model = fd.BlackScholes(100, 0.04, fd.LocalVolTable([70, 130], [0], [[0.3, 0.2]]))
        def read_peak_memory():
            return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
        before = read_peak_memory()
        assert fd.risk(asian, model, tol=5e-3, threads=1)["vol"].sum() > 10
        print(read_peak_memory() - before)
    """)
    assert int(output) * 1024 < 200e6


@pytest.mark.parametrize("spot", [1e-6, 1e-4, 0.0067, 1e6])
def test_risk_is_independent_of_currency_unit(spot):
    def compute_risk(unit):
        dividends = [fd.CashDividend(0.1, 0.0), fd.CashDividend(0.2, 0.01 * unit)]
        model = fd.Merton(unit, 0.03, 0.1, 0.5, -0.05, 0.05, dividends=dividends)
        return fd.risk(fd.Vanilla("call", unit, 0.5), model, ["spot", "dividends"], threads=1)

    assert flatten_buckets(compute_risk(spot)) == pytest.approx(
        flatten_buckets(compute_risk(1.0)), abs=1e-3
    )


@pytest.mark.parametrize("distance", [0.5, 0.05, 1e-3, 1e-6, 0, -1e-3, -0.05])
@pytest.mark.parametrize("knock", ["out", "in"])
def test_risk_by_spot_does_not_cross_barrier(distance, knock):
    """With no jumps Merton's model has the closed form, and `risk` still bumps."""
    upper = 100 + distance
    contract = fd.Barrier(fd.Vanilla("call", 90, 0.25), upper=upper, knock=knock)
    risk = fd.risk(contract, fd.Merton(100, 0.03, 0.2, 1e-9, -0.1, 0.1), ["spot"], threads=1)
    step = -1e-5 if distance > 0 else 1e-5
    terms = "call", 90, 0.25, np.array([100, 100 + step]), 0.03, 0.2
    value, shifted = analytic.barrier(*terms, upper=upper, knock=knock)
    expected = (shifted - value) / step
    assert risk["spot"] == pytest.approx(expected, abs=risk.errors["spot"] + 1e-4)
    assert risk.errors["spot"] < 0.01


@pytest.mark.parametrize(
    "contract",
    [
        fd.Barrier(fd.Vanilla("call", 90, 0.25), upper=100.05, monitoring=[0, 0.1, 0.25]),
        fd.Barrier(fd.Vanilla("call", 90, 0.25), upper=[100.05, 100.001, 120]),
        fd.OneTouch(0.25, lower=99.99),
        fd.Lookback("put", None, 1, [0.5, 1]),
        fd.Lookback("put", None, 1, "continuous"),
    ],
)
@pytest.mark.parametrize("method", [None, BUMP_METHOD])
def test_risk_by_spot_equals_delta(contract, method):
    risk = fd.risk(contract, STOCK, ["spot"], method=method, threads=1)
    assert risk["spot"] == pytest.approx(risk.result.delta, rel=5e-3, abs=1e-3)


def test_risk_errors_include_truncation_error_of_step():
    """An hour from expiry, a step of 0.1% of the spot is half a standard deviation."""
    terms = "call", 100.2, 1e-4
    risk = fd.risk(fd.Vanilla(*terms), STOCK, ["spot"], tol=1e-6, method=BUMP_METHOD, threads=1)
    expected = analytic.black_scholes_greeks(*terms, 100, 0.04, 0.25, 0.01).delta
    assert abs(risk["spot"] - expected) <= risk.errors["spot"] < 0.02


def test_risk_by_tables_of_several_assets_matches_margrabe():
    tables = [fd.LocalVolTable([70, 140], [0], [[vol, vol]]) for vol in (0.3, 0.2)]
    model = fd.MultiAsset([100, 95], 0.03, tables, 0.4)
    risk = fd.risk(fd.Basket("call", 0, 1, [1, -1]), model, ["vols"], tol=1e-2, threads=1)
    vol = np.sqrt(0.3**2 + 0.2**2 - 2 * 0.4 * 0.3 * 0.2)
    vega = analytic.black_scholes_greeks("call", 95, 1, 100, 0, vol).vega
    expected = vega / vol * np.array([0.3 - 0.4 * 0.2, 0.2 - 0.4 * 0.3])
    assert risk["vols"].shape == (2, 1, 2)
    assert list(risk.table()["spot"]) == [70, 140, 70, 140]
    assert risk["vols"].sum(axis=(1, 2)) == pytest.approx(expected, rel=5e-3)


def test_risk_of_quanto_holds_conversion_rate_fixed():
    model = fd.ForeignAsset(100, 1.25, 0.05, 0.03, 0.25, 0.12, -0.3)
    quanto = fd.Translated(fd.Vanilla("call", 100, 1), "quanto")
    risk = fd.risk(quanto, model, ["fx"])
    assert risk["fx"] == pytest.approx(0, abs=1e-9)
    dividend_yield = 0.05 - 0.03 - 0.3 * 0.25 * 0.12
    expected = analytic.black_scholes("call", 100, 1, 100, 0.05, 0.25, dividend_yield)
    assert risk.value == pytest.approx(1.25 * expected, abs=2e-3)
    assert fd.price(quanto.replace(fixed_fx=2), model).value == pytest.approx(
        2 * expected, abs=2e-3
    )
    with pytest.raises(ValueError, match=r"^fixed_fx"):
        quanto.replace(style="foreign_strike", fixed_fx=2)


def test_risk_by_daily_vol_pillars_is_black_vega_at_expiry_alone():
    times, vols = np.arange(1, 253) / 252, np.linspace(0.2, 0.25, 252)
    call, index = fd.Vanilla("call", 100, 0.5), 125
    buckets = fd.risk(call, fd.BlackScholes(100, 0, fd.VolCurve(times, vols)), ["vol"])["vol"]
    d1 = vols[index] * np.sqrt(0.5) / 2
    assert buckets[index] == pytest.approx(
        100 * np.exp(-(d1**2) / 2) / np.sqrt(4 * np.pi), rel=2e-3
    )
    assert np.abs(np.delete(buckets, index)).max() < 0.02
