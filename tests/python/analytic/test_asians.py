import numpy as np
import pytest

import fdprice as fd
import quadrature
from fdprice import analytic

MARKET = (100, 0.1, 0.4, 0.02)


def test_curran_with_one_fixing_equals_deferred_vanilla():
    plain = analytic.black_scholes(["call", "put"], 105, 0.7, *MARKET) * np.exp(-0.03)
    assert analytic.curran(["call", "put"], 105, 1, [0.7], *MARKET) == pytest.approx(plain)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("strike", [80, 100, 120])
def test_curran_is_tight_lower_bound(kind, strike):
    dates, weights = [0.2, 0.5, 0.6, 1.0], np.array([1, 2, 3, 4])
    expected = quadrature.price_asian(kind, strike, fd.BlackScholes(*MARKET), dates, weights / 10)
    assert (
        expected - 0.01
        < analytic.curran(kind, strike, 1, dates, *MARKET, weights=weights)
        < expected
    )


def test_curran_continuous_is_limit_of_discrete():
    midpoints = (np.arange(2000) + 0.5) / 2000
    continuous = analytic.curran("call", 100, 1, "continuous", 100, 0.1, 0.4)
    assert continuous == pytest.approx(analytic.curran("call", 100, 1, midpoints, 100, 0.1, 0.4))
    assert 0 < 11.1232823 - continuous < 0.003  # Tavella and Randall's table 4.3, converged


def test_curran_at_zero_vol_is_deterministic():
    values = analytic.curran("call", [0, 100, 110], 1, "continuous", 100, 0.1, 0)
    gains = np.maximum(1000 * np.expm1(0.1) - np.array([0, 100, 110]), 0)
    assert values == pytest.approx(np.exp(-0.1) * gains)


def test_curran_rejects_invalid_arguments():
    with pytest.raises(ValueError, match="fixings must end by the expiry"):
        analytic.curran("call", 100, 1, [0.5, 1.5], *MARKET)
    with pytest.raises(ValueError, match="weights must have one entry for each"):
        analytic.curran("call", 100, 1, [0.5, 1], *MARKET, weights=[1])
