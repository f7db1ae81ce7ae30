"""One forward solve gives the same prices as a backward solve of each option."""

from datetime import date

import numpy as np
import pytest

import fdprice as fd
from fdprice.protocol import Dynamics, Factor, Terms, level, maximum, where

DIVIDENDS = [fd.CashDividend(0.2, 1.5), fd.ProportionalDividend(0.6, 0.02), fd.CashDividend(1, 1)]
STOCK = fd.BlackScholes(100, 0.04, 0.25, 0.01)
SKEW = fd.LocalVol(lambda s, t: 0.15 + 0.15 / (1 + (s / 95) ** 6) + 0.02 * t)
HESTON = fd.Heston(100, 0.03, 0.04, 1.5, 0.05, 0.5, -0.7)
MERTON = fd.Merton(100, 0.03, 0.2, 0.5, -0.1, 0.15)
BATES = fd.Bates(100, 0.03, 0.04, 1.5, 0.05, 0.5, -0.7, 0.5, -0.1, 0.15)
KINDS, STRIKES = [["call"], ["put"], ["call"]], np.arange(70.0, 131, 10)
EXPIRIES = np.array([[0.04], [0.3], [1.5]])
CHAIN = fd.Vanilla(KINDS, STRIKES, EXPIRIES)
GREEKS = ("value", "delta", "gamma", "theta")


class ConditionalDividendModel(fd.Model):
    """A square-root asset that pays out a tenth of itself on a date, if it is above 105."""

    def dynamics(self):
        spot = level(0)
        factor = Factor(100, 0.03 * spot, 2.5 * spot**0.5, "nonnegative")
        dynamics = Dynamics([factor], 0.03, observables={"spot": spot})
        dynamics.move(0.5, 0, where(spot > 105, 0.9 * spot, spot))
        return dynamics


class Straddle(fd.Contract):
    def __init__(self, strike, expiry):
        self.strike, self.expiry = strike, expiry

    def terms(self, market):
        terms = Terms(market, self.expiry)
        gain = market.spot - self.strike
        terms.layer().set(terms.expiry, maximum(gain, -gain))
        return terms


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (STOCK.replace(vol=SKEW, dividends=DIVIDENDS), {}),
        (STOCK.replace(vol=SKEW), {"scheme": "crank_nicolson", "interpolation": "linear"}),
        (STOCK.replace(rate=fd.ZeroCurve([0.5, 1], [0.02, 0.05])), {"scheme": "implicit"}),
        (fd.BlackScholes(100, 0.1, 0.05, dividends=DIVIDENDS), {}),  # uses a moving mesh
        (STOCK.replace(dividends=DIVIDENDS[:1], escrowed=True), {"differences": "log"}),
        (ConditionalDividendModel(), {}),
        (MERTON.replace(dividends=DIVIDENDS), {}),
        (MERTON, {"scheme": "crank_nicolson"}),
        (MERTON, {"jumps": "lagged"}),
        (fd.VarianceGamma(100, 0.03, 0.2, 0.2, -0.1), {}),
        (HESTON.replace(dividends=DIVIDENDS), {}),
        (HESTON, {"scheme": "hundsdorfer_verwer"}),
        (HESTON, {"scheme": "craig_sneyd"}),
        (HESTON, {"scheme": "douglas"}),
        (BATES, {}),
        (HESTON.replace(rate=fd.Vasicek(0.03, 0.3, 0.04, 0.01), rate_correlation=0.3), {}),
    ],
)
def test_forward_solve_matches_backward_on_fixed_grid(model, settings):
    factors = len(model.dynamics()._data.factors)
    method = fd.FiniteDifference((41, 15, 9)[:factors], 20, **settings)
    put = fd.Vanilla("put", 104, 1)
    backward, forward = (
        function(put, model, method=method) for function in (fd.price, fd.price_chain)
    )
    assert forward.node_steps > 3 * backward.node_steps  # it carries the Greeks as columns
    assert forward.value == pytest.approx(backward.value, abs=1e-9)
    assert forward.deltas == pytest.approx(backward.deltas, abs=1e-8)
    assert np.ravel(forward.gammas) == pytest.approx(np.ravel(backward.gammas), abs=1e-7)
    assert forward.theta == pytest.approx(backward.theta, abs=1e-5)
    assert np.isnan(forward.error)


def test_price_chain_matches_black_scholes_values_and_greeks():
    actual = fd.price_chain(CHAIN, STOCK, tol=1e-5, greeks=["vega", "rho"])
    terms = (KINDS, STRIKES, EXPIRIES, 100, 0.04, 0.25, 0.01)
    expected = fd.analytic.black_scholes_greeks(*terms)
    assert actual.converged.all()
    assert np.all(np.abs(actual.value - fd.analytic.black_scholes(*terms)) <= actual.error + 1e-9)
    for name, tol in {
        "delta": 1e-5,
        "gamma": 1e-5,
        "theta": 2e-3,
        "vega": 1e-3,
        "rho": 1e-3,
    }.items():
        assert getattr(actual, name) == pytest.approx(getattr(expected, name), abs=tol)


@pytest.mark.parametrize(
    ("model", "formula", "parameters"),
    [
        (HESTON, fd.analytic.heston, (0.04, 1.5, 0.05, 0.5, -0.7)),
        (MERTON, fd.analytic.merton, (0.2, 0.5, -0.1, 0.15)),
    ],
)
def test_price_chain_matches_closed_form_within_error(model, formula, parameters):
    actual = fd.price_chain(CHAIN, model, threads=1)

    def compute_reference(spot):
        return formula(KINDS, STRIKES, EXPIRIES, spot, 0.03, *parameters)

    assert actual.converged.all()
    assert np.all(np.abs(actual.value - compute_reference(100)) <= actual.error + 1e-6)
    assert actual.delta == pytest.approx(
        (compute_reference(100.01) - compute_reference(99.99)) / 0.02, abs=1e-3
    )
    assert actual.gamma == pytest.approx(
        (compute_reference(100.05) - 2 * compute_reference(100) + compute_reference(99.95))
        / 0.0025,
        abs=5e-4,
    )


@pytest.mark.parametrize(
    ("options", "model"),
    [
        (CHAIN, STOCK.replace(vol=SKEW, dividends=DIVIDENDS)),
        (CHAIN, STOCK.replace(dividends=DIVIDENDS, escrowed=True)),
        (CHAIN.replace(expiry=[[1e-4], [0.5], [20]]), STOCK),
        (CHAIN, fd.Kou(100, 0.03, 0.16, 1, 0.4, 10, 5)),
        (fd.Digital(KINDS, STRIKES, EXPIRIES, 10), STOCK.replace(dividends=DIVIDENDS)),
        (Straddle(STRIKES, EXPIRIES), STOCK),
        (fd.Bond(np.array([0.5, 2, 10])), fd.CIR(0.03, 0.4, 0.05, 0.1)),
    ],
)
def test_price_chain_matches_price_within_combined_error(options, model):
    actual, expected = (
        fd.price_chain(options, model, threads=1),
        fd.price(options, model, threads=1),
    )
    assert actual.converged.all()
    assert np.all(np.abs(actual.value - expected.value) <= actual.error + expected.error)
    assert not np.array_equal(actual.value, expected.value)


def test_price_chain_supports_multi_factor_payoff():
    pair = fd.MultiAsset([100, 95], 0.03, [0.2, 0.3], 0.4)
    best = fd.Rainbow("call", STRIKES, 1, "max")
    actual, expected = (
        function(best, pair, tol=5e-3, threads=1) for function in (fd.price_chain, fd.price)
    )
    assert np.all(np.abs(actual.value - expected.value) <= actual.error + expected.error)
    assert np.ravel(actual.deltas) == pytest.approx(np.ravel(expected.deltas), abs=2e-3)
    assert not np.array_equal(actual.value, expected.value)


def test_price_chain_takes_less_work_than_backward_solves():
    puts, model = fd.Vanilla("put", np.linspace(80, 120, 500), 1), STOCK.replace(vol=SKEW)
    subset = fd.price(puts.replace(strike=puts.strike[::20]), model)
    assert fd.price_chain(puts, model).node_steps.max() < subset.node_steps.sum()


def test_price_chain_meets_per_greek_tolerance():
    actual = fd.price_chain(CHAIN, STOCK, tol={"gamma": 1e-5})
    expected = fd.analytic.black_scholes_greeks(KINDS, STRIKES, EXPIRIES, 100, 0.04, 0.25, 0.01)
    assert actual.converged.all()
    assert actual.errors["gamma"].max() <= 1e-5
    assert actual.gamma == pytest.approx(expected.gamma, abs=1e-5)
    assert np.all(np.abs(actual.delta - expected.delta) <= actual.errors["delta"] + 1e-7)


def test_price_chain_meets_tolerance_of_each_option():
    tols = np.array([1e-2, 1e-7, 1e-4])
    actual = fd.price_chain(fd.Vanilla("call", [90, 100, 110], 1), STOCK, tol=tols)
    expected = fd.analytic.black_scholes("call", [90, 100, 110], 1, 100, 0.04, 0.25, 0.01)
    assert np.all(actual.error <= tols)
    assert np.all(np.abs(actual.value - expected) <= tols)


@pytest.mark.parametrize(
    ("options", "model", "method"),
    [
        (fd.Barrier(CHAIN, lower=60), STOCK, None),
        (CHAIN.replace(exercise=[0.02]), STOCK, None),
        (CHAIN, STOCK.replace(vol=np.linspace(0.1, 0.4, 7)), None),
        (CHAIN, STOCK, fd.FiniteDifference(scheme="bdf2")),
        (CHAIN, STOCK, fd.Binomial(50)),
    ],
)
def test_price_chain_falls_back_to_backward_solve(options, model, method):
    actual, expected = (
        function(options, model, method=method) for function in (fd.price_chain, fd.price)
    )
    assert all(np.array_equal(getattr(actual, name), getattr(expected, name)) for name in GREEKS)


def test_price_chain_at_zero_expiry_equals_payoff():
    actual = fd.price_chain(fd.Vanilla("put", [110, 90, 110], [0, 0, 1]), STOCK)
    one_year_value = fd.analytic.black_scholes("put", 110, 1, 100, 0.04, 0.25, 0.01)
    assert actual.value == pytest.approx([10, 0, one_year_value], abs=1e-3)
    assert actual.delta[:2] == pytest.approx([-1, 0])


def test_price_chain_accepts_empty_chain():
    assert fd.price_chain(fd.Vanilla("put", [], 1), STOCK).value.shape == (0,)


def test_price_chain_reports_unreachable_tolerance():
    with pytest.warns(fd.ConvergenceWarning, match="tol was not met"):
        actual = fd.price_chain(CHAIN, HESTON, tol=1e-8, method=fd.FiniteDifference(max_work=2e5))
    assert not actual.converged.all()
    assert np.array_equal(actual.converged, actual.error <= 1e-8)


def test_price_chain_counts_dates_from_as_of():
    dated = fd.Vanilla("call", STRIKES, date(2027, 1, 2))
    actual = fd.price_chain(dated, STOCK, as_of=date(2026, 1, 2))
    assert np.array_equal(actual.value, fd.price_chain(dated.replace(expiry=1), STOCK).value)


def test_price_chain_is_independent_of_thread_count():
    grid = fd.FiniteDifference((161, 41), 8)
    serial, parallel = (fd.price_chain(CHAIN, HESTON, method=grid, threads=n) for n in (1, 2))
    assert all(np.array_equal(getattr(serial, name), getattr(parallel, name)) for name in GREEKS)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [({"options": 3}, "options"), ({"model": "heston"}, "model"), ({"method": 1}, "method")],
)
def test_price_chain_rejects_invalid_types(arguments, name):
    with pytest.raises(TypeError, match=f"^{name} must be"):
        fd.price_chain(**{"options": CHAIN, "model": STOCK, **arguments})


@pytest.mark.parametrize(
    ("model", "forward_kind"),
    [
        (STOCK.replace(dividend_yield=0), "call"),
        (STOCK.replace(rate=fd.ZeroCurve([1, 2], [-0.01, -0.02]), dividends=DIVIDENDS), "put"),
        (STOCK.replace(rate=fd.ZeroCurve([1, 1.5], [0.05, 0.02]), dividend_yield=0), None),
        (STOCK.replace(dividend_yield=0, dividends=DIVIDENDS), None),
    ],
)
def test_price_chain_solves_americans_forward_only_without_early_exercise(model, forward_kind):
    americans = CHAIN.replace(exercise="american")
    actual, expected = fd.price_chain(americans, model), fd.price(americans, model)
    assert actual.value == pytest.approx(expected.value, abs=2e-3)
    for row, (kind,) in enumerate(KINDS):
        assert np.array_equal(actual.value[row], expected.value[row]) == (kind != forward_kind)
