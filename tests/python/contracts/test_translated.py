import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price
from fdprice import analytic
from fdprice.protocol import Terms, maximum

FOREIGN_ASSET = fd.ForeignAsset(100, 1.25, 0.05, 0.03, 0.25, 0.12, -0.3, dividend_yield=0.04)
# A quanto is an option on a domestic stock whose yield includes the drift adjustment.
QUANTO = (100, 0.05, 0.25, 0.05 - 0.03 + 0.04 - 0.3 * 0.25 * 0.12)
STYLES = {
    "foreign_strike": (100, lambda spot, fx: fx * (spot - 100)),
    "domestic_strike": (125, lambda spot, fx: fx * spot - 125),
    "quanto": (100, lambda spot, fx: 1.25 * (spot - 100)),
    "equity_linked": (1.25, lambda spot, fx: spot * (fx - 1.25)),
}


class TwoFactorCall(fd.Contract):
    """A call written on the asset and the exchange rate, with no change of numeraire."""

    def __init__(self, gain, exercise):
        self.gain, self.exercise = gain, exercise

    def terms(self, market):
        gain = self.gain(market.observe("foreign_spot"), market.observe("fx"))
        terms = Terms(market, 1.0, scale=125)
        option = terms.layer()
        option.set(terms.expiry, maximum(gain, 0))
        option.at_least(gain, self.exercise)
        return terms


@pytest.mark.parametrize("exercise", [[1.0], [0.3, 0.6, 1.0]], ids=["european", "bermudan"])
@pytest.mark.parametrize("style", STYLES)
def test_translated_matches_two_factor_solve(style, exercise):
    strike, gain = STYLES[style]
    option = fd.Translated(fd.Vanilla("call", strike, 1, exercise), style)
    reduced = fd.price(option, FOREIGN_ASSET, tol=1e-6)
    method = fd.FiniteDifference(transform="none")
    full = check_price(
        TwoFactorCall(gain, exercise), FOREIGN_ASSET, reduced.value, 5e-4, method=method
    )
    assert (len(reduced.nodes), len(full.nodes)) == (1, 2)
    # Greeks by the logarithms of the factors, so that one tolerance applies to all.
    units = np.array([100, 1.25])
    np.testing.assert_allclose(reduced.deltas * units, full.deltas * units, rtol=0, atol=0.02)
    np.testing.assert_allclose(
        reduced.gammas * np.outer(units, units),
        full.gammas * np.outer(units, units),
        rtol=0,
        atol=0.5,
    )
    assert reduced.theta == pytest.approx(full.theta, abs=0.01)


def test_translated_wraps_any_single_asset_contract():
    call = fd.Vanilla("call", 100, 1)
    for option, expected in (
        (fd.Barrier(call, upper=130), analytic.barrier("call", 100, 1, *QUANTO, upper=130)),
        (call.replace(exercise="american"), quadrature.price_american("call", 100, 1, *QUANTO)),
        (fd.Lookback("put", None, 1, "continuous"), analytic.lookback("put", None, 1, *QUANTO)),
        (
            fd.Asian("put", 95, 1, "continuous"),
            quadrature.price_continuous_asian("put", 95, 1, *QUANTO),
        ),
    ):
        check_price(fd.Translated(option, "quanto"), FOREIGN_ASSET, 1.25 * expected)


def test_translated_rejects_invalid_arguments():
    call = fd.Vanilla("call", 100, 1)
    with pytest.raises(ValueError, match=r"style must be one of.*'compo'"):
        fd.Translated(call, "compo")
    with pytest.raises(TypeError, match=r"Translated.*BlackScholes.*ForeignAsset"):
        fd.price(fd.Translated(call, "quanto"), fd.BlackScholes(100, 0.05, 0.2))
    with pytest.raises(TypeError, match=r"Vanilla.*ForeignAsset.*Translated"):
        fd.price(call, FOREIGN_ASSET)
    with pytest.raises(ValueError, match="rho must be from -1 to 1"):
        FOREIGN_ASSET.replace(rho=-1.5)
