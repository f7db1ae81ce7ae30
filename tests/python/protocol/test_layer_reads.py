"""The grid covers the positions that `Layer.at` reads, or the read is refused."""

from dataclasses import dataclass

import numpy as np
import pytest

import fdprice as fd
from families import check_price, space_dates
from fdprice import analytic
from fdprice.protocol import Terms, maximum, where
from structured_prices import price_target_redemption

MARKET = (100, 0.04, 0.25, 0.02)
STOCK = fd.BlackScholes(*MARKET)
EURO = fd.BlackScholes(1.1, 0.04, 0.08, 0.025)
DATES = space_dates(4)


@dataclass
class Rules(fd.Contract):
    """A contract of one year, whose rules `add_rules(terms, spot)` writes."""

    add_rules: object

    def terms(self, market):
        terms = Terms(market, 1.0)
        self.add_rules(terms, market.spot)
        return terms


@pytest.mark.parametrize("sign", [1, -1], ids=["rising_state", "falling_state"])
@pytest.mark.parametrize(
    ("count", "target", "tol"), [(3, 0.05, 1e-4), (12, 0.1, 1e-4), (12, 0.3, 5e-4)]
)
def test_continuous_state_reads_match_quadrature(count, target, tol, sign):
    dates = space_dates(12)[:count]

    def add_rules(terms, spot):
        total, tarf = terms.state(0.0), terms.layer()
        gain, loss = maximum(spot - 1.08, 0), 2 * maximum(1.08 - spot, 0)
        for time in dates:
            reached = total + gain >= target if sign > 0 else total - gain <= -target
            position = total + gain if sign > 0 else total - gain
            tarf.set(time, where(reached, gain, gain - loss + tarf.at(total, position)))

    expected = price_target_redemption(
        fd.TargetRedemptionForward(1.08, dates, target, leverage=2), EURO
    )
    check_price(Rules(add_rules), EURO, expected, tol)


@pytest.mark.parametrize("model", [STOCK, fd.Merton(100, 0.04, 0.2, 0.5, -0.1, 0.1)])
def test_running_sum_by_reads_equals_asian(model):
    def add_rules(terms, spot):
        total, option = terms.state(0.0), terms.layer()
        option.set(terms.expiry, maximum(total - 100, 0))
        option.set(DATES, option.at(total, total + spot / 4))

    expected = fd.price(fd.Asian("call", 100, 1, DATES), model, tol=2e-3).value
    check_price(Rules(add_rules), model, expected, 2e-2)


@pytest.mark.parametrize("multiple", [0.1, 8])
def test_read_of_distant_spot_matches_closed_form(multiple):
    def add_rules(terms, spot):
        option = terms.layer()
        option.set(terms.expiry, maximum(spot / multiple - 100, 0))
        option.set(0.5, option.at(spot, spot * multiple))

    check_price(Rules(add_rules), STOCK, analytic.black_scholes("call", 100, 1, *MARKET), 1e-2)


def test_read_of_spot_rules_out_asset_numeraire():
    def add_rules(terms, spot):
        total, option = terms.state(0.0), terms.layer()
        option.set(terms.expiry, total)
        total.move(1.0, total + spot)
        option.set(0.5, option.at(spot, 2 * spot))

    check_price(Rules(add_rules), STOCK, 200 * np.exp(-0.02), 1e-2)


def build_swing(level_count, choose):
    def add_rules(terms, spot):
        count, swing = terms.state(0, levels=range(level_count)), terms.layer()
        taken = spot - 100 + swing.at(count, count + 1)
        swing.at_least(choose(count, taken, swing), DATES)

    return Rules(add_rules)


def test_read_outside_levels_raises():
    with pytest.raises(
        ValueError, match=r"Layer\.at must be within the state's levels, from 0 to 2"
    ):
        fd.price(build_swing(3, lambda count, taken, swing: taken), STOCK)


@pytest.mark.parametrize(
    ("level_count", "choose"),
    [
        (3, lambda count, taken, swing: where(count < 2, taken, swing)),
        (3, lambda count, taken, swing: (count < 2) * taken),
        (5, lambda count, taken, swing: taken),
    ],
)
def test_read_within_levels_or_discarded_is_accepted(level_count, choose):
    expected = fd.price(fd.Swing("call", 100, DATES, level_count - 1), STOCK, tol=1e-4).value
    check_price(build_swing(level_count, choose), STOCK, expected, 1e-3)


def test_position_that_depends_on_layer_raises():
    def add_rules(terms, spot):
        total, layer = terms.state(0.0), terms.layer()
        layer.set(0.5, layer.at(total, total + layer))

    with pytest.raises(ValueError, match="position must not depend on a layer"):
        fd.price(Rules(add_rules), STOCK)
