"""Calibration recovers the parameters that generated the quotes."""

import pickle
from datetime import date

import numpy as np
import pytest

import fdprice as fd
import surfaces
from fdprice import analytic
from fdprice._fitting._fourier import FourierPrices

VARIANCE = ("v0", "kappa", "theta", "sigma", "rho")
OPTIONS, VOLS = surfaces.build_quotes(strikes=7)
TERMS = (OPTIONS.kind, OPTIONS.strike, OPTIONS.expiry, 100, 0.03)
HESTON = fd.Heston(100, 0.03, 0.1, 1, 0.1, 0.5, -0.3, dividend_yield=0.01)
CURVE = fd.ZeroCurve([1, 2, 5, 10], [0.027, 0.03, 0.034, 0.038])
SWAPTIONS = [fd.Swaption(fd.Swap(start, 10, 0.04, 1, 100)) for start in range(1, 10)]
NORMAL_VOLS = [0.0092, 0.0091, 0.00895, 0.0088, 0.00865, 0.0085, 0.00835, 0.0082, 0.00805]


def get_parameters(model, names):
    return [getattr(model, name) for name in names]


def test_calibrate_heston_matches_quantlib_on_euro_stoxx():
    options, vols, market = surfaces.load_euro_stoxx()
    fit = fd.calibrate(
        fd.Heston(market.spot, 0, 0.1, 1, 0.1, 0.5, -0.5), options, VARIANCE, vols=vols
    )
    # From QuantLib's HestonModel.calibrate, with errors in implied volatility.
    expected = [0.056026, 0.93898, 0.097333, 0.73145, -0.64921]
    assert fit.converged
    assert get_parameters(fit.model, VARIANCE) == pytest.approx(expected, rel=3e-4)
    assert fit.conflicts.sum() == 3


def test_calibrate_recovers_bates_parameters():
    names, expected = (
        (*VARIANCE, "intensity", "jump_mean", "jump_vol"),
        [0.04, 2, 0.05, 0.6, -0.7, 0.5, -0.15, 0.1],
    )
    prices = analytic.fourier(*TERMS, analytic.bates_characteristic(*expected), 0.01)
    start = fd.Bates(100, 0.03, 0.06, 1, 0.06, 0.4, -0.4, 0.3, -0.1, 0.2, dividend_yield=0.01)
    fit = fd.calibrate(start, OPTIONS, names, prices=prices)
    assert get_parameters(fit.model, names) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "characteristic"),
    [
        (
            HESTON.replace(v0=0.002, sigma=2, rho=-0.95),
            analytic.heston_characteristic(0.002, 1, 0.1, 2, -0.95),
        ),
        (HESTON.replace(v0=3), analytic.heston_characteristic(3, 1, 0.1, 0.5, -0.3)),
        (
            fd.Kou(100, 0.03, 0.1, 2, 0.3, 20, 4, dividend_yield=0.01),
            analytic.kou_characteristic(0.1, 2, 0.3, 20, 4),
        ),
        (
            fd.VarianceGamma(100, 0.03, 0.2, 0.4, -0.1, dividend_yield=0.01),
            analytic.variance_gamma_characteristic(0.2, 0.4, -0.1),
        ),
    ],
)
def test_fourier_prices_match_adaptive_quadrature(model, characteristic):
    columns = (x.ravel() for x in np.broadcast_arrays(*TERMS[:3]))
    expected = analytic.fourier(*TERMS, characteristic, 0.01).ravel()
    assert FourierPrices(fd.Vanilla(*columns))(model) == pytest.approx(expected, abs=2e-9)


def test_calibrate_stepped_hull_white_matches_every_swaption():
    start = fd.HullWhite(CURVE, 0.03, fd.Steps(range(1, 10), [0.01] * 9))
    fit = fd.calibrate(start, SWAPTIONS, "sigma", vols=NORMAL_VOLS)
    assert np.abs(fit.residuals).max() < 1e-9
    # Bachelier's formula, against the solver.
    for i in (0, 5):
        discounts = CURVE.discount(np.arange(i + 1.0, 11))
        annuity, std_dev = discounts[1:].sum(), NORMAL_VOLS[i] * np.sqrt(i + 1)
        d = ((discounts[0] - discounts[-1]) / annuity - 0.04) / std_dev
        expected = (
            100
            * annuity
            * std_dev
            * (d * analytic._normal.compute_normal_cdf(d) + analytic._normal.compute_normal_pdf(d))
        )
        assert fd.price(SWAPTIONS[i], fit.model, tol=1e-5).value == pytest.approx(
            expected, abs=2e-5
        )


def test_calibrate_dated_rate_options_on_two_curves_matches_solver():
    today, ends = date(2026, 3, 16), [date(2028, 5, 1), date(2036, 5, 1)]
    yearly, quarterly = fd.Schedule(1, "30/360", roll="following"), fd.Schedule(4, "actual/360")
    swap = fd.Swap(*ends, 0.045, notional=100, schedule=yearly, floating=quarterly)
    contracts = [
        fd.Swaption(swap, notice=2),
        fd.Swaption(swap.replace(payer=False, start=date(2031, 5, 1))),
        fd.Cap(date(2026, 2, 1), ends[0], 0.03, notional=100, fixing=0.035, schedule=quarterly),
        fd.Floor(1, 6, 0.035, notional=100),
    ]
    true_model = fd.HullWhite(CURVE, 0.08, fd.Steps(ends, [0.008, 0.012]), projection=0.04)
    prices = [fd.price(contract, true_model, tol=1e-5, as_of=today).value for contract in contracts]
    start = true_model.replace(kappa=0.02, sigma=fd.Steps(ends, [0.01, 0.01]))
    fit = fd.calibrate(start, contracts, ["kappa", "sigma"], prices=prices, as_of=today)
    assert np.abs(fit.residuals).max() < 2e-5
    assert fit.model.sigma.ends == tuple(ends)
    assert [fit.model.kappa, *fit.model.sigma.levels] == pytest.approx(
        [0.08, 0.008, 0.012], rel=1e-3
    )


def test_calibrate_recovers_cir_parameters_from_bonds():
    maturities, names = np.array([0.5, 1, 2, 5, 10, 20, 30]), ("rate", "kappa", "theta", "sigma")
    prices = 100 * analytic.cir_bond(maturities, 0.02, 0.4, 0.06, 0.15)
    fit = fd.calibrate(fd.CIR(0.03, 0.2, 0.04, 0.1), fd.Bond(maturities), names, prices=prices)
    assert fit.converged
    assert get_parameters(fit.model, names) == pytest.approx([0.02, 0.4, 0.06, 0.15], rel=1e-4)


def test_calibrate_coupon_bonds_matches_solver():
    today, true_model = date(2026, 3, 16), fd.Vasicek(0.03, 0.3, 0.05, 0.02)
    rolled = fd.Schedule(1, "30/360", roll="following")
    bonds = [fd.Bond(2.2, 1000, 0.05), fd.Bond(date(2031, 5, 3), coupon=0.04, schedule=rolled)]
    prices = [fd.price(bond, true_model, tol=1e-5, as_of=today).value for bond in bonds]
    fit = fd.calibrate(true_model.replace(theta=0.02), bonds, "theta", prices=prices, as_of=today)
    assert fit.model.theta == pytest.approx(0.05, rel=1e-6)
    assert np.abs(fit.residuals).max() < 2e-5


def test_calibrate_fits_vasicek_to_normal_vols():
    """Vasicek equals Hull-White on its own zero curve, so both must have the same sigma."""
    times = np.arange(1.0, 11)
    curve = fd.ZeroCurve(
        times, -np.log(analytic.vasicek_bond(times, 0.03, 0.1, 0.05, 0.012)) / times
    )
    quoted = fd.calibrate(
        fd.HullWhite(curve, 0.1, 0.012), SWAPTIONS[2:4], "kappa", vols=[0.008, 0.008]
    )
    vols, kappa = quoted.table()["model"], quoted.model.kappa
    fit = fd.calibrate(fd.Vasicek(0.03, kappa, 0.05, 0.02), SWAPTIONS[2:4], "sigma", vols=vols)
    assert fit.model.sigma == pytest.approx(0.012, rel=2e-3)


@pytest.mark.parametrize(
    ("true_model", "start", "contracts"),
    [
        (
            fd.CEV(100, 0.03, 2.0, 0.5),
            {"sigma": 0.6, "beta": 0.8},
            fd.Vanilla("put", [80, 100, 115], 1, "american"),
        ),
        (
            fd.BlackScholes(100, 0.03, fd.VolCurve([0.5, 1], [0.3, 0.23])),
            {"vol": fd.VolCurve([0.5, 1], [0.1, 0.1])},
            [fd.Vanilla("put", 100, 0.5), fd.OneTouch(1, upper=130)],
        ),
        (
            fd.MultiAsset([100, 90], 0.03, [0.2, 0.3], -0.4),
            {"correlation": 0.2},
            fd.Basket("call", 95, 1, [0.5, 0.5]),
        ),
    ],
)
def test_calibrate_recovers_parameters_without_closed_form(true_model, start, contracts):
    contract_list = contracts if isinstance(contracts, list) else [contracts]
    prices = np.squeeze(
        [
            fd.price(contract, true_model, tol=2e-5 if hasattr(true_model, "spot") else None).value
            for contract in contract_list
        ]
    )
    fit = fd.calibrate(true_model.replace(**start), contracts, start, prices=prices)
    assert fit.converged
    for name in start:
        actual, expected = (
            getattr(getattr(x, name), "vols", getattr(x, name)) for x in (fit.model, true_model)
        )
        assert np.array(actual) == pytest.approx(np.array(expected), rel=5e-3)


def test_calibrate_fits_nested_parameter():
    true_model = fd.JumpToDefault(fd.BlackScholes(100, 0.03, 0.25), 0.04)
    options = fd.Vanilla("put", [60, 100], 1)
    start = fd.JumpToDefault(fd.BlackScholes(100, 0.03, 0.4), 0.01)
    prices = fd.price(options, true_model, tol=1e-5).value
    model = fd.calibrate(start, options, ["model.vol", "hazard"], prices=prices).model
    assert [model.model.vol, model.hazard] == pytest.approx([0.25, 0.04], rel=1e-3)


def test_calibrate_applies_weights():
    options = fd.Vanilla("call", [90, 100, 110], 1)
    fit = fd.calibrate(surfaces.MARKET, options, "vol", vols=[0.2, 0.3, 0.9], weights=[3, 1, 0])
    assert fit.model.vol == pytest.approx(0.225, abs=3e-5)
    assert fit.residuals == pytest.approx([0.025, -0.075, -0.675], abs=5e-5)


def test_calibrate_keeps_parameter_within_bounds():
    fit = fd.calibrate(HESTON.replace(v0=0.04, theta=0.04, sigma=0.05), OPTIONS, "rho", vols=VOLS)
    assert -1 <= fit.model.rho < -0.9999
    assert "end of its range: rho" in repr(fit)
    assert not fit.vega(fd.Vanilla("put", 90, 0.2), tol=0.01).any()


def test_calibrate_warns_at_max_evaluations():
    with pytest.warns(fd.ConvergenceWarning, match="max_evaluations"):
        assert not fd.calibrate(HESTON, OPTIONS, VARIANCE, vols=VOLS, max_evaluations=2).converged


def test_calibrate_warns_of_unidentifiable_parameter():
    model = fd.Merton(100, 0.03, 0.2, 0, -0.1, 0.1)
    with pytest.warns(fd.ConvergenceWarning, match="do not depend on jump_mean"):
        assert not fd.calibrate(model, OPTIONS, ["vol", "jump_mean"], vols=VOLS).converged


@pytest.mark.filterwarnings("ignore::fdprice.InputWarning")
@pytest.mark.parametrize("price", [-1, 150])
def test_calibrate_reports_unattainable_price(price):
    with pytest.warns(fd.ConvergenceWarning):
        fit = fd.calibrate(surfaces.MARKET, fd.Vanilla("call", [90, 110], 1), "vol", prices=price)
    assert fit.conflicts.all()


@pytest.mark.parametrize("quoted", ["vols", "prices"])
def test_calibration_vega_matches_refit_with_nonzero_residuals(quoted):
    names, put = ("vol", "intensity", "jump_mean"), fd.Vanilla("put", 85, 0.7)

    def fit_merton(vols):
        quotes = vols if quoted == "vols" else analytic.black_scholes(*TERMS, vols, 0.01)
        return fd.calibrate(
            fd.Merton(100, 0.03, 0.2, 1, -0.1, 0.1, dividend_yield=0.01),
            OPTIONS,
            names,
            **{quoted: quotes},
        )

    vega = pickle.loads(pickle.dumps(fit_merton(VOLS))).vega(put)
    for shift in (np.ones(VOLS.shape), np.eye(*VOLS.shape)):
        models = (fit_merton(VOLS + h * shift).model for h in (1e-3, -1e-3))
        up, down = (
            analytic.merton("put", 85, 0.7, 100, 0.03, *get_parameters(x, names), 0.1, 0.01)
            for x in models
        )
        assert np.sum(vega * shift) == pytest.approx((up - down) / 2e-3, rel=5e-3)


def test_calibration_vega_of_bermudan_matches_refit():
    start = fd.HullWhite(CURVE, 0.03, fd.Steps([1, 4, 7], [0.01] * 3))
    bermudan, vols = fd.Swaption(SWAPTIONS[0].swap, "bermudan"), np.array(NORMAL_VOLS[::3])
    fit, up, down = (
        fd.calibrate(start, SWAPTIONS[::3], "sigma", vols=np.add(vols, [0, h, 0]))
        for h in (0, 1e-4, -1e-4)
    )
    difference = (
        fd.price(bermudan, up.model, tol=1e-5).value
        - fd.price(bermudan, down.model, tol=1e-5).value
    )
    assert fit.vega(bermudan)[1] == pytest.approx(difference / 2e-4, rel=5e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": ["v0", "kapa"]}, "parameters.*'kapa'. Did you mean 'kappa'"),
        ({"parameters": []}, "parameters must name"),
        ({"parameters": ["v0", "v0"]}, "once each"),
        ({"parameters": "v0", "model": HESTON.replace(v0=VOLS)}, "v0 must be the same"),
        ({"parameters": "rate"}, "to fit rate give prices"),
        ({"contracts": fd.Vanilla("call", [90, 100], 1), "vols": 0.2}, "too few quotes"),
        ({"contracts": [], "vols": []}, "too few quotes"),
        ({"vols": np.nan * VOLS}, r"vols\[0, 0\] must be finite"),
        ({"prices": VOLS}, "not both"),
        ({"model": HESTON.replace(spot=[[100], [100], [50], [50]])}, "one underlying"),
        ({"contracts": fd.Digital("call", OPTIONS.strike, 1)}, "Digital under Heston give prices"),
        ({"max_evaluations": 0}, "max_evaluations"),
    ],
)
def test_calibrate_rejects_invalid_arguments(changes, message):
    defaults = {"model": HESTON, "contracts": OPTIONS, "parameters": VARIANCE, "vols": VOLS}
    with pytest.raises((ValueError, TypeError), match=message):
        fd.calibrate(**{**defaults, **changes})


def test_implied_vol_and_fit_smile_defer_scipy_imports(run_python):
    program = """
        import sys, fdprice as fd
        options, stock = fd.Vanilla("put", [90, 100, 110], 1), fd.BlackScholes(100, 0.03, 0.2)
        vols = fd.implied_vol(options, stock, [3, 7, 12])
        print("scipy" in sys.modules)
        fd.fit_smile(stock, options, vols=vols)
        print("scipy.optimize" in sys.modules or "scipy.stats" in sys.modules)
    """
    assert run_python(program).split() == ["False", "False"]


def test_calibrate_leaves_start_where_prices_underflow():
    expected = [0.05, 1, 0.06, 0.5, -0.3]
    prices = analytic.heston(*TERMS, *expected, 0.01)
    vols = fd.implied_vol(OPTIONS, surfaces.MARKET, prices, tol=1e-6)
    start = HESTON.replace(v0=1e-5, theta=1e-5, sigma=1e-3)
    fit = fd.calibrate(start, OPTIONS, ["v0", "theta", "sigma"], vols=vols)
    assert fit.converged
    assert get_parameters(fit.model, VARIANCE) == pytest.approx(expected, rel=1e-3)
