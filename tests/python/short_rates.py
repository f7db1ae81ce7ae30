"""Closed forms and random parameters for any one-factor short-rate model that has them."""

import numpy as np

import fdprice as fd
from fdprice import analytic

CURVE = fd.ZeroCurve([0.5, 2, 5, 12], [-0.004, 0.01, 0.035, 0.03])


def _bind_closed_form(model, suffix):
    name = {fd.Vasicek: "vasicek", fd.CIR: "cir", fd.HullWhite: "hull_white"}[type(model)]
    arguments = {key: value for key, value in model._get_arguments().items() if key != "projection"}
    return lambda *contract: getattr(analytic, name + suffix)(*contract, **arguments)


def price_zero_bond(model, maturity):
    return _bind_closed_form(model, "_bond")(maturity)


def price_zero_option(model, kind, strike, expiry, maturity):
    return _bind_closed_form(model, "_bond_option")(kind, strike, expiry, maturity)


def price_jamshidian(model, kind, strike, expiry, times, amounts):
    """An option on cash flows, with a dirty strike, by Jamshidian's decomposition."""
    times, amounts = np.asarray(times), np.asarray(amounts)
    low, high = (0 if isinstance(model, fd.CIR) else -1), 1
    for _ in range(50):
        rate = (low + high) / 2
        strikes = price_zero_bond(model.replace(rate=rate), times - expiry)
        low, high = (rate, high) if amounts @ strikes > strike else (low, rate)
    return amounts @ price_zero_option(model, kind, strikes, expiry, times)


def generate_models(seed, count):
    """Includes negative rates, a zero initial rate and a violated Feller condition."""
    uniform = np.random.default_rng(seed).uniform
    for i in range(count):
        kappa, theta = 10 ** uniform(-1.5, 0.3), uniform(0.005, 0.08)
        yield fd.Vasicek(uniform(-0.02, 0.1), kappa, theta - 0.02, uniform(0.002, 0.025))
        yield fd.CIR(uniform(0, 0.1) * (i % 4 > 0), kappa, theta, 10 ** uniform(-1.6, -0.4))
        yield fd.HullWhite(CURVE if i % 2 else theta, kappa / 3, uniform(0.002, 0.02))
