import pickle

import numpy as np
import pytest

import fdprice as fd
from fdprice import analytic
from short_rates import CURVE, generate_models, price_zero_bond, price_zero_option


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_bonds_and_options_meet_tolerance_on_random_models(tol):
    uniform = np.random.default_rng(1).uniform
    for model in generate_models(2, 12):
        expiry = 10 ** uniform(-1, 1)
        maturity = expiry + uniform(0.25, 20)
        bond = fd.Bond(maturity)
        strike = (
            price_zero_bond(model, maturity) / price_zero_bond(model, expiry) * uniform(0.97, 1.03)
        )
        for contract, expected in (
            (bond, price_zero_bond(model, maturity)),
            (
                fd.BondOption("put", 100 * strike, expiry, bond),
                price_zero_option(model, "put", strike, expiry, maturity),
            ),
        ):
            assert abs(fd.price(contract, model, tol=tol).value - 100 * expected) <= tol, (
                contract,
                model,
            )


@pytest.mark.parametrize("kappa", [0, -0.03, 0.05, 2])
def test_hull_white_reprices_curve(kappa):
    maturities = np.array([0.25, 2, 3.3, 15])
    result = fd.price(fd.Bond(maturities, 1), fd.HullWhite(CURVE, kappa, 0.012), tol=1e-7)
    np.testing.assert_allclose(result.value, CURVE.discount(maturities), rtol=0, atol=1e-7)


@pytest.mark.parametrize(("kind", "alpha", "sigma"), [(fd.Vasicek, 0, 0.02), (fd.CIR, 0.5, 0.1)])
def test_risk_premium_shifts_drift_and_ckls_nests_special_cases(kind, alpha, sigma):
    model = kind(0.04, 0.3, 0.05, sigma, risk_premium=-0.4)
    expected = price_zero_bond(model, 8)
    assert expected < price_zero_bond(model.replace(risk_premium=0), 8) - 0.005
    for candidate in (model, fd.CKLS(0.04, 0.3, 0.05, sigma, alpha, -0.4)):
        assert fd.price(fd.Bond(8, 1), candidate, tol=1e-6).value == pytest.approx(
            expected, abs=1e-6
        )


@pytest.mark.parametrize(("alpha", "sigma"), [(0.25, 0.03), (1, 0.3), (1.5, 1.3)])
def test_ckls_matches_extrapolated_lattice(alpha, sigma):
    model, bond = fd.CKLS(0.05, 0.2, 0.04, sigma, alpha), fd.Bond(10)
    coarse, fine = (fd.price(bond, model, method=fd.Lattice(dt)).value for dt in (0.01, 0.005))
    assert fd.price(bond, model, tol=1e-4).value == pytest.approx(2 * fine - coarse, abs=3e-4)


@pytest.mark.parametrize("method", [None, fd.Lattice(0.002)])
@pytest.mark.parametrize(
    "model", [fd.Vasicek(-0.01, 0.3, 0.02, 0.02), fd.CIR(0.04, 0.5, 0.05, 0.3)]
)
def test_short_rate_greeks_match_closed_form(model, method):
    def compute_reference(maturity=5, **changes):
        return 100 * price_zero_bond(model.replace(**changes), maturity)

    h = 1e-4
    up, down = compute_reference(rate=model.rate + h), compute_reference(rate=model.rate - h)
    result = fd.price(fd.Bond(5), model, tol=1e-5, method=method, greeks=("vega", "rho"))
    assert result.delta == pytest.approx((up - down) / (2 * h), rel=1e-3)
    assert result.rho == pytest.approx((up - down) / (2 * h), rel=1e-3)
    assert result.gamma == pytest.approx((up - 2 * compute_reference() + down) / h**2, rel=3e-3)
    assert result.theta == pytest.approx(
        (compute_reference(5 - h) - compute_reference(5 + h)) / (2 * h), rel=1e-3
    )
    vega = (compute_reference(sigma=model.sigma + h) - compute_reference(sigma=model.sigma - h)) / (
        2 * h
    )
    assert result.vega == pytest.approx(vega, rel=5e-3)


def test_hull_white_bond_has_curve_rho_and_zero_vega():
    result = fd.price(fd.Bond(6), fd.HullWhite(CURVE, 0.1, 0.01), tol=1e-5, greeks=("rho", "vega"))
    assert result.rho == pytest.approx(-6 * result.value, rel=1e-5)
    assert result.delta == pytest.approx(np.expm1(-0.6) / 0.1 * result.value, rel=1e-4)
    assert abs(result.vega) < 1e-2


def test_cir_rho_is_one_sided_at_zero_rate():
    result = fd.price(fd.Bond(5), fd.CIR(0, 0.5, 0.04, 0.2), tol=1e-5, greeks="rho")
    assert result.rho == pytest.approx(result.delta, rel=1e-3)


def test_bond_at_zero_vol_is_deterministic():
    expected = 100 * np.exp(-(0.03 * 10 + 0.02 * -np.expm1(-3) / 0.3))
    for kind in (fd.Vasicek, fd.CIR):
        result = fd.price(fd.Bond(10), kind(0.05, 0.3, 0.03, 0), tol=1e-4)
        assert result.value == pytest.approx(expected, abs=1e-4)


def test_brennan_schwartz_matches_extrapolated_lattice():
    model, bond = (
        fd.BrennanSchwartz(0.1, 0.1, 0.1, 0.1, 0.03, 0.2, -0.4),
        fd.Bond(3, 100, 0.08, "continuous"),
    )
    coarse, fine = (fd.price(bond, model, method=fd.Lattice(dt)).value for dt in (0.04, 0.02))
    assert fd.price(bond, model, tol=1e-4).value == pytest.approx(2 * fine - coarse, abs=3e-4)


@pytest.mark.parametrize("correlation", [-0.6, 0, 0.8])
@pytest.mark.parametrize(
    "rates", [fd.Vasicek(0.02, 0.2, 0.04, 0.02), fd.HullWhite(CURVE, 0.2, 0.02)]
)
def test_call_under_gaussian_rates_uses_forward_variance(rates, correlation):
    expiry, vol = 4, 0.2
    bond_vols = 0.02 * -np.expm1(-0.2 * (np.arange(4000) + 0.5) / 1000) / 0.2
    variance = np.mean(vol**2 + 2 * correlation * vol * bond_vols + bond_vols**2)
    zero_rate = -np.log(price_zero_bond(rates, expiry)) / expiry
    expected = analytic.black_scholes("call", 105, expiry, 100, zero_rate, np.sqrt(variance), 0.01)
    call = fd.Vanilla("call", 105, expiry)
    model = fd.BlackScholes(100, rates, vol, 0.01, rate_correlation=correlation)
    assert fd.price(call, model, tol=2e-3).value == pytest.approx(expected, abs=2e-3)
    assert fd.price(call, model, method=fd.Lattice(0.04)).value == pytest.approx(expected, abs=0.05)


def test_bond_under_equity_model_depends_only_on_rates():
    rates = fd.CIR(0.03, 0.4, 0.05, 0.15)
    model = fd.BlackScholes(100, rates, 0.3, rate_correlation=0.5)
    result = fd.price(fd.Bond(4), model, tol=1e-3, greeks="rho")
    assert result.value == pytest.approx(100 * price_zero_bond(rates, 4), abs=1e-3)
    assert result.rho == pytest.approx(fd.price(fd.Bond(4), rates).delta, rel=1e-3)


def test_short_rate_models_broadcast_pickle_and_print():
    model = fd.CKLS([[0.02], [0.06]], 0.3, 0.05, 0.1, [0.5, 0.8])
    batch = fd.price(fd.Bond(5), model).value
    assert batch[1, 0] == pytest.approx(
        100 * price_zero_bond(fd.CIR(0.06, 0.3, 0.05, 0.1), 5), abs=1e-3
    )
    assert batch[0, 1] == fd.price(fd.Bond(5), fd.CKLS(0.02, 0.3, 0.05, 0.1, 0.8)).value
    for candidate in (model, fd.HullWhite(CURVE, 0.1, 0.01), fd.BlackScholes(100, model, 0.2)):
        assert pickle.loads(pickle.dumps(candidate)) == candidate == eval(repr(candidate), vars(fd))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.CIR(-0.01, 0.3, 0.05, 0.1), "rate must be zero or more .*Vasicek"),
        (lambda: fd.CIR(0.01, 0.3, -0.05, 0.1), "theta must be zero or more"),
        (lambda: fd.Vasicek(0.01, -0.3, 0.05, 0.1), "kappa must be zero or more"),
        (lambda: fd.HullWhite(0.03, 0.1, -0.01), "sigma must be zero or more"),
        (lambda: fd.CKLS(0.01, 0.3, 0.05, 0.1, -1), "alpha must be from 0"),
        (lambda: fd.CKLS(0.01, 0.3, 0.05, 0.1, [0, 1]), r"alpha\[0\] must be positive throughout"),
        (lambda: fd.CKLS([0.01] * 3, 0.3, 0.05, 0.1, [0.5, 1]), "broadcast"),
        (lambda: fd.BrennanSchwartz(0.1, 0.1, 0.1, 0.1, 0.03, 1.2), "rho must be from -1 to 1"),
        (
            lambda: fd.BlackScholes(100, 0.03, 0.2, rate_correlation=0.5),
            "rate_correlation must be zero unless",
        ),
        (
            lambda: fd.BlackScholes(100, fd.HullWhite(0.03, 0.1, 0.01), 0.2, escrowed=True),
            "escrowed needs",
        ),
    ],
)
def test_short_rate_models_reject_invalid_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_heston_rejects_two_factor_rates_and_infeasible_correlations():
    rates = fd.Vasicek(0.03, 0.3, 0.04, 0.01)
    with pytest.raises(ValueError, match="rate_correlation must be such that"):
        fd.Heston(100, rates, 0.04, 1, 0.04, 0.3, -0.9, rate_correlation=0.6).dynamics()
    two_factors = fd.BrennanSchwartz(0.1, 0.1, 0.1, 0.1, 0.03, 0.2)
    with pytest.raises(ValueError, match="rate must have one factor"):
        fd.Heston(100, two_factors, 0.04, 1, 0.04, 0.3, -0.9).dynamics()
