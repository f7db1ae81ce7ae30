from types import SimpleNamespace

import numpy as np
import pytest

import quadrature
from fdprice import analytic


@pytest.mark.parametrize("rho", [-0.8, 0, 0.6])
def test_exchange_equals_zero_strike_spread(rho):
    pair = {"spots": [100, 90], "vols": [0.2, 0.35], "dividend_yields": [0.01, 0.04]}
    model = SimpleNamespace(rate=0.07, correlation=rho, **pair)
    spread = quadrature.price_basket("call", 0, 2, [1, -1], model)
    assert analytic.exchange(2, correlation=rho, **pair) == pytest.approx(spread, abs=1e-9)


def test_exchange_with_perfect_correlation_is_intrinsic():
    values = analytic.exchange(1, [100, np.array([90, 100, 110])], [0.2, 0.2], 1)
    assert values == pytest.approx([10, 0, 0])


def test_exchange_rejects_invalid_arguments():
    with pytest.raises(ValueError, match="vols must have one entry for each of the 2 assets"):
        analytic.exchange(1, [100, 90], [0.2, 0.2, 0.2], 0)
    with pytest.raises(ValueError, match="correlation must be from -1 to 1"):
        analytic.exchange(1, [100, 90], [0.2, 0.2], 1.1)
