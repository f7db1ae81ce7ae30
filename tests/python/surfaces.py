"""Quote surfaces with known implied and local volatilities."""

from pathlib import Path

import numpy as np

import fdprice as fd

MARKET = fd.BlackScholes(100, 0.03, 0.2, 0.01)
EURO_STOXX = Path(__file__).resolve().parents[2] / "examples" / "euro_stoxx.csv"


def _compute_total_variance(moneyness, time, rho=-0.6):
    """Gatheral and Jacquier's SSVI, and its first two derivatives by the log of the strike."""
    theta = 0.04 * time
    phi = 1 / np.sqrt(theta * (1 + theta))
    root = np.sqrt((phi * moneyness + rho) ** 2 + 1 - rho**2)
    slope = theta * phi / 2 * (rho + (phi * moneyness + rho) / root)
    curvature = theta * phi**2 / 2 * (1 - rho**2) / root**3
    return theta / 2 * (1 + rho * phi * moneyness + root), slope, curvature


def compute_implied_vol(strikes, times):
    return np.sqrt(_compute_total_variance(np.log(strikes / 100) - 0.02 * times, times)[0] / times)


def compute_local_vol(spots, time):
    """Dupire's formula."""
    k = np.log(spots / 100) - 0.02 * time
    w, slope, curvature = _compute_total_variance(k, time)
    later, earlier = (_compute_total_variance(k, time * x)[0] for x in (1.0001, 0.9999))
    density = (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 0.25) + curvature / 2
    return np.sqrt((later - earlier) / (2e-4 * time) / density)


def build_quotes(expiries=(0.1, 0.25, 0.5, 1.0), strikes=11):
    """Out-of-the-money options, one row per expiry, and their implied volatilities."""
    times = np.array(expiries)[:, None]
    levels = 100 * np.exp(np.linspace(-2.5, 1.5, strikes) * 0.2 * np.sqrt(times))
    return fd.Vanilla(np.where(levels < 100, "put", "call"), levels, times), compute_implied_vol(
        levels, times
    )


def load_euro_stoxx():
    table = fd.read_quotes(EURO_STOXX)
    options = fd.Vanilla(table["kind"], table["strike"], table["expiry"])
    return options, table["vol"], fd.BlackScholes(table["spot"][0], 0, 0.2)


def compute_repricing_errors(options, model, vols, market=MARKET):
    """The implied volatility of `fd.price` under `model`, minus `vols`, in basis points."""
    vegas = fd.price(options, market.replace(vol=vols), greeks=["vega"]).vega
    tol = np.maximum(3e-5 * vegas, 1e-7 * market.spot)
    values = fd.price(options, model, tol=tol).value
    return 1e4 * (fd.implied_vol(options, market, values, tol=tol) - vols)
