"""Theta under the short-rate models that are fitted to a curve holds the forward rates fixed."""

import pickle

import numpy as np
import pytest

import fdprice as fd

CURVE = fd.ZeroCurve([1, 5, 30], [0.03, 0.035, 0.04])
HULL_WHITE = fd.HullWhite(CURVE, 0.03, 0.01)
MODELS = {
    "hull_white": HULL_WHITE,
    "ho_lee": HULL_WHITE.replace(kappa=0),
    "stepped_sigma": HULL_WHITE.replace(sigma=fd.Steps([2, 9], [0.012, 0.007])),
    "g2": fd.G2(CURVE, 0.03, 0.01, 0.5, 0.005, -0.5),
    "black_karasinski": fd.BlackKarasinski(CURVE, 0.03, 0.25),
    "equity": fd.BlackScholes(100, HULL_WHITE, 0.2),
    "no_hazard": fd.DefaultIntensity(HULL_WHITE, 0, 0, 0.2, 0, 0.4),
}
ZERO = fd.Bond(20)
ZERO_THETA = 0.03 * 100 * CURVE.discount(20)  # today's forward rate times the value


@pytest.mark.parametrize("name", MODELS)
def test_theta_of_zero_coupon_bond_is_forward_rate_times_value(name):
    result = fd.price(ZERO, MODELS[name], tol=1e-3, threads=1)
    assert result.theta == pytest.approx(ZERO_THETA, abs=1e-3)
    assert abs(result.theta - ZERO_THETA) <= result.errors["theta"] + 1e-5
    assert not result.sensitivities
    assert "fit_theta" not in result.errors


def test_theta_of_bond_option_matches_rolled_closed_form():
    def compute_value(elapsed):
        arguments = 5 - elapsed, 15 - elapsed, 0.04, 0.03, 0.01
        return 100 * fd.analytic.hull_white_bond_option("put", 0.67, *arguments)

    expected = (compute_value(1e-4) - compute_value(-1e-4)) / 2e-4
    option = fd.BondOption("put", 67, 5, fd.Bond(15))
    result = fd.price(option, HULL_WHITE.replace(curve=0.04), tol={"theta": 1e-4})
    assert result.errors["theta"] <= 1e-4
    assert result.theta == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["hull_white", "black_karasinski"])
def test_theta_is_equal_through_every_entry_point(name, tmp_path):
    model = MODELS[name]
    fd.compile(ZERO, model, ["face"]).save(tmp_path / "pricer.json")
    results = [
        fd.price(ZERO, model, greeks="all"),
        fd.price(ZERO, model, solution=True),
        fd.price(ZERO.replace(face=[100, 100]), model.replace(kappa=[0.03, 0.1])),
        fd.price(ZERO, model, method=fd.FiniteDifference(scheme="bdf2")),
        fd.price_chain(ZERO, model),
        fd.price_many([(ZERO, model)])[0],
        fd.risk(ZERO, model, ["sigma"]).result,
        fd.compile(ZERO, model, ["sigma"], greeks="all")(),
        fd.Pricer.load(tmp_path / "pricer.json")(),
        pickle.loads(pickle.dumps(fd.price(ZERO, model))),
    ]
    thetas = np.hstack([result.theta for result in results])
    assert thetas == pytest.approx(ZERO_THETA, abs=1e-3)


def test_theta_on_lattice_holds_forward_rates_fixed():
    result = fd.price(ZERO, HULL_WHITE, method=fd.Lattice(0.05))
    assert result.theta == pytest.approx(ZERO_THETA, rel=0.01)
