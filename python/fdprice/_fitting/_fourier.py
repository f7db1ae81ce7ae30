"""Repeated pricing of many European options from a characteristic function."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fdprice import analytic
from fdprice._fitting._carry import Carry
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice.analytic._characteristic import Characteristic, Complexes
from fdprice.analytic._normal import compute_black_price
from fdprice.contracts._vanilla import Vanilla
from fdprice.models._curves import ZeroCurve
from fdprice.models._dividends import CashDividend
from fdprice.models._heston import Heston
from fdprice.models._jumps import Bates, Kou, Merton, VarianceGamma

_VARIANCE = ("v0", "kappa", "theta", "sigma", "rho")
_JUMPS = ("intensity", "jump_mean", "jump_vol")
_FAMILIES: dict[type, tuple[Callable[..., Characteristic], tuple[str, ...]]] = {
    Heston: (analytic.heston_characteristic, _VARIANCE),
    Bates: (analytic.bates_characteristic, _VARIANCE + _JUMPS),
    Merton: (analytic.merton_characteristic, ("vol", *_JUMPS)),
    Kou: (
        analytic.kou_characteristic,
        ("vol", "intensity", "up_probability", "up_rate", "down_rate"),
    ),
    VarianceGamma: (analytic.variance_gamma_characteristic, ("sigma", "nu", "theta")),
}

# A rule has enough points once its last term is below `_TRUNCATION_TOLERANCE` times the forward.
# Its spacing is small enough once the sums over its even and odd points agree to
# `_HALF_RULE_ERROR`, since halving the spacing squares the error.
_TRUNCATION_TOLERANCE, _HALF_RULE_ERROR = 1e-13, 3e-7
# Derivatives use only the even points, up to the last term above this.
_COARSE_TRUNCATION_TOLERANCE = 1e-11
_INITIAL_POINTS = 64
# A function that needs more decays too slowly for uniform points, and uses `analytic.fourier`.
_MAX_POINTS, _MAX_TERMS = 8192, 2**22
_TYPICAL_VOL = 0.25


def has_characteristic(options: Vanilla, model: Any) -> bool:
    """Whether all `options` are European, and `model` has a known characteristic function."""
    if type(model) not in _FAMILIES or getattr(model, "leverage", None) is not None:
        return False
    return bool(
        np.all(options.exercise == "european")
        and np.all(options.expiry > 0)
        and np.all(options.strike > 0)
        and isinstance(model.rate, float | np.ndarray | ZeroCurve)
        and not any(isinstance(dividend, CashDividend) for dividend in model.dividends)
        and all(isinstance(getattr(model, name), float) for name in _FAMILIES[type(model)][1])
    )


class _QuadratureRule:
    """The trapezoidal rule for the options of one expiry, in Lewis's integral along Im u = -1/2.

    The integrand is the difference from a lognormal characteristic function. That cancels the poles
    at +-i/2, so the error decays exponentially as `spacing` decreases.
    """

    def __init__(
        self, expiry: float, asset: Floats, cash: Floats, spacing: float, count: int
    ) -> None:
        self.expiry, self._asset, self._cash, self._spacing = expiry, asset, cash, spacing
        self.points = spacing * np.arange(count)
        self.coarse_slice = slice(0, count, 2)
        self.is_too_long = count > min(_MAX_POINTS, _MAX_TERMS / len(asset))
        if self.is_too_long:
            self.points = self.points[:0]
            return
        std_dev = _TYPICAL_VOL * math.sqrt(expiry)
        squares = self.points**2 + 0.25
        self._lognormal = np.exp(-(std_dev**2) * squares / 2)
        self._weights = np.where(self.points > 0, spacing, spacing / 2) / (math.pi * squares)
        phases = 1j * np.log(asset / cash)
        self._even, self._odd = (np.exp(np.outer(self.points[i::2], phases)) for i in (0, 1))
        self._scale = np.sqrt(asset * cash)
        self._control = compute_black_price(np.where(cash < asset, -1.0, 1.0), asset, cash, std_dev)

    def integrate_or_refine(self, characteristic: Complexes) -> Floats | _QuadratureRule:
        """Return the time values, given `characteristic` at `points`, or a refined rule if this one
        is not accurate enough."""
        terms = (self._lognormal - characteristic) * self._weights
        count, magnitudes = len(terms), np.abs(terms)
        self.coarse_slice = slice(
            0, count - int(np.argmax(magnitudes[::-1] > _COARSE_TRUNCATION_TOLERANCE)), 2
        )
        if not magnitudes[-4:].max() < _TRUNCATION_TOLERANCE:
            return _QuadratureRule(
                self.expiry, self._asset, self._cash, self._spacing, count + count // 2
            )
        even, odd = terms[::2] @ self._even, terms[1::2] @ self._odd
        if not np.abs((even - odd).real).max() < _HALF_RULE_ERROR:
            return _QuadratureRule(
                self.expiry, self._asset, self._cash, self._spacing / 1.5, count + count // 2
            )
        return np.asarray(self._control + self._scale * (even + odd).real)

    def integrate_coarse(self, characteristics: Complexes) -> Floats:
        """Return time values for each row of `characteristics`, given at `points[coarse_slice]`.
        They are accurate enough for derivatives."""
        terms = (self._lognormal[self.coarse_slice] - characteristics) * (
            2 * self._weights[self.coarse_slice]
        )
        return np.asarray(self._control + self._scale * (terms @ self._even[: terms.shape[1]]).real)

    def integrate_adaptive(self, characteristic: Characteristic) -> Floats:
        kinds = np.where(self._cash < self._asset, "put", "call")
        return np.asarray(
            analytic.fourier(kinds, self._cash, self.expiry, self._asset, 0, characteristic)
        )


class FourierPrices:
    """Caches a quadrature rule for each expiry, and refines it when a model requires more
    points."""

    def __init__(self, options: Vanilla) -> None:
        """`options.strike` must be an array with an entry for each option."""
        self._strikes = np.asarray(options.strike)
        self._signs = _checks.to_payoff_sign(options.kind)
        self._expiries = np.broadcast_to(options.expiry, self._strikes.shape)
        order = np.argsort(self._expiries, kind="stable")
        self._groups = np.split(order, 1 + np.flatnonzero(np.diff(self._expiries[order])))
        self._market: tuple[Any, ...] = ()
        self._uses_adaptive_rule = True

    def _has_same_market(self, model: Any) -> bool:
        pairs = zip(_get_market_data(model), self._market, strict=False)
        return bool(self._market) and all(a is b or np.array_equal(a, b) for a, b in pairs)

    def _set_market(self, model: Any) -> None:
        if self._has_same_market(model):
            return
        self._market, carry = _get_market_data(model), Carry(model)
        discount = carry.compute_discount(self._expiries)
        asset, cash = discount * carry.compute_growth(self._expiries), discount * self._strikes
        self._intrinsic = np.maximum(self._signs * (asset - cash), 0)
        self._rules = []
        for rows in self._groups:
            expiry = float(self._expiries[rows[0]])
            # The trapezoidal sum is periodic in the log strike, with period 2 pi / spacing.
            half_width = (
                np.abs(np.log(asset[rows] / cash[rows])).max() + 6 * _TYPICAL_VOL * expiry**0.5
            )
            self._rules.append(
                _QuadratureRule(expiry, asset[rows], cash[rows], 1.5 / half_width, _INITIAL_POINTS)
            )

    def __call__(self, model: Any) -> Floats:
        self._set_market(model)
        characteristic = _build_characteristic(model)
        prices = self._intrinsic.copy()
        pending, self._uses_adaptive_rule = dict(enumerate(self._rules)), False
        while pending:
            values = _evaluate_characteristics(
                [characteristic], list(pending.values()), is_coarse=False
            )
            for (i, rule), rule_values in zip(list(pending.items()), values, strict=True):
                result = (
                    rule.integrate_adaptive(characteristic)
                    if rule.is_too_long
                    else rule.integrate_or_refine(rule_values[0])
                )
                if isinstance(result, _QuadratureRule):
                    pending[i] = result
                    # Do not cache an oversized rule, which would slow down all later trials.
                    self._rules[i] = self._rules[i] if result.is_too_long else result
                else:
                    prices[self._groups[i]] += result
                    self._uses_adaptive_rule |= rule.is_too_long
                    del pending[i]
        return np.asarray(prices)

    def price_perturbed(self, models: Sequence[Any]) -> Floats:
        """Return a row of prices for each of `models`, which must be small perturbations of the
        model priced last."""
        if self._uses_adaptive_rule or not all(map(self._has_same_market, models)):
            return np.array([self(model) for model in models])
        prices: Floats = np.tile(self._intrinsic, (len(models), 1))
        values = _evaluate_characteristics(
            list(map(_build_characteristic, models)), self._rules, is_coarse=True
        )
        for rows, rule, rule_values in zip(self._groups, self._rules, values, strict=True):
            prices[:, rows] += rule.integrate_coarse(rule_values)
        return prices


def _get_market_data(model: Any) -> tuple[Any, ...]:
    return model.spot, model.rate, model.dividend_yield, model.dividends


def _build_characteristic(model: Any) -> Characteristic:
    family, names = _FAMILIES[type(model)]
    return family(*(getattr(model, name) for name in names))


def _evaluate_characteristics(
    functions: Sequence[Any], rules: Sequence[_QuadratureRule], is_coarse: bool
) -> list[Complexes]:
    """Return, for each rule, a row of values per function. `functions` accept an array of times."""
    points = [rule.points[rule.coarse_slice] if is_coarse else rule.points for rule in rules]
    counts = list(map(len, points))
    u, times = np.concatenate(points) - 0.5j, np.repeat([rule.expiry for rule in rules], counts)
    values = np.array([function(u, times) for function in functions])
    return [values[:, a:b] for a, b in itertools.pairwise([0, *itertools.accumulate(counts)])]
