"""Validation and flattening of quotes, and conversion between option prices and volatilities."""

import copy
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdprice import analytic
from fdprice._engine import _run
from fdprice._fitting._black import BlackFormula
from fdprice._fitting._carry import Carry
from fdprice._fitting._quoted import Quoted
from fdprice._inputs import _checks
from fdprice._inputs._batch import Rows, map_arrays
from fdprice._inputs._checks import Floats
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import SAME_DATE, Calendar
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._workflows._implied._implied_vol import invert_prices
from fdprice.contracts._bond import Bond
from fdprice.contracts._vanilla import Vanilla
from fdprice.models._black import Black
from fdprice.models._black_scholes import BlackScholes
from fdprice.models._curves import ZeroCurve, compute_discount_factor
from fdprice.models._equity import EquityModel
from fdprice.models._jump_to_default import JumpToDefault
from fdprice.models._sabr import SABR
from fdprice.models._short_rate import CIR, Vasicek
from fdprice.protocol import Contract, Model

# A quote with no closed form is priced to this tolerance in volatility...
_VOL_TOL = 2e-5
# ...with its vega taken as at least this fraction of the spot, which bounds the cost.
_MIN_VEGA = 2e-2
# A price within this fraction of the spot of a bound is on the bound, up to rounding error.
_ROUNDING = 1e-14
_TYPICAL_VOL = 0.25
# An American option within this fraction of the spot of its lower bound counts as exercised.
_EXERCISED_MARGIN = 1e-6
# A spread says little if its bid's volatility is below this fraction of its ask's.
_WIDE_SPREAD_VOL_RATIO = 0.5
_DISCOUNT_TOL = 1e-8
BOND_FORMULAS = {Vasicek: analytic.vasicek_bond, CIR: analytic.cir_bond}
# The smallest time value that a grid resolves, as a fraction of the spot for a one-year expiry. It
# is added to both the quote and the model's value before they are compared, so that smaller quotes
# have little effect on a fit.
_GRID_RESOLUTION = 1e-7
# The arrays of `OptionQuotes` that `_set_market_fields` does not derive.
_ROW_FIELDS = ("strikes", "expiries", "signs", "is_american", "weights", "prices", "time_values")


def collapse_to_one_underlying(model: Any) -> Any:
    """Return `model` with each constant array replaced by a scalar. It must have a single spot."""

    def collapse_constant_array(array: NDArray[Any]) -> Any:
        return array.flat[0] if array.size and np.all(array == array.flat[0]) else array

    model = map_arrays(model, collapse_constant_array)
    if np.size(spot := getattr(model, "spot", getattr(model, "forward", 0.0))) > 1:
        raise ValueError(
            "the quotes must be of one underlying, with one spot, but the model's runs from "
            f"{np.min(spot):g} to {np.max(spot):g}"
        )
    return model


def check_market(model: Any, calendar: Calendar | None) -> Any:
    """Return `model` in years. The forward equation requires one spot and deterministic curves."""
    market = collapse_to_one_underlying(convert_to_years("model", model, calendar))
    if isinstance(getattr(market, "vol", None), np.ndarray):
        market = market.replace(vol=_TYPICAL_VOL)
    for name in collect_array_shapes("model", market):
        raise ValueError(
            f"{name} must be the same for all quotes, which are of one underlying. "
            "A rate or a yield that changes with the expiry is a ZeroCurve"
        )
    if isinstance(market.rate, Model):
        kind = type(market.rate).__name__
        raise ValueError(f"model.rate must be a number or a ZeroCurve, but is {kind}")
    return market


def to_vanilla_batch(options: object, calendar: Calendar | None) -> Vanilla:
    """Convert a batch or a list of `options` to one batch, in years."""
    if isinstance(options, Vanilla):
        return convert_to_years("options", options, calendar)
    if isinstance(options, Contract):
        raise TypeError(f"options must be Vanilla calls and puts, but is {type(options).__name__}")
    listed = _checks.check_instances("options", options, Vanilla, "a Vanilla")
    singles = [convert_to_years("options", option, calendar) for option in listed]
    for i, option in enumerate(singles):
        if collect_array_shapes("", option) or not isinstance(option.exercise, str):
            raise ValueError(f"options[{i}] must be one European or American option, in a list")
    columns = (np.array([getattr(x, name) for x in singles]) for name in Vanilla._parameters)
    return Vanilla(*columns) if singles else Vanilla("call", [], 1)


def has_one_asset(model: object) -> bool:
    return isinstance(model, EquityModel | JumpToDefault | Black | SABR)


def build_flat_model(model: Any, expiries: ArrayLike) -> BlackScholes:
    """Build the constant-volatility model that defines implied volatilities: it has the spot,
    curves and dividends of `model`."""
    if isinstance(model, JumpToDefault):
        return build_flat_model(model.model, expiries)
    rate = model.rate
    if isinstance(rate, Model):
        times = np.unique(expiries)
        rate = ZeroCurve(times, -np.log(compute_discount_factors(rate, times)) / times)
    if isinstance(model, Black | SABR):
        return BlackScholes(model.forward, rate, _TYPICAL_VOL, rate)
    market = model.dividend_yield, model.dividends
    return BlackScholes(model.spot, rate, _TYPICAL_VOL, *market, escrowed=model.escrowed)


def compute_discount_factors(rates: Any, times: Floats) -> Floats:
    """Use the initial curve of the short-rate model `rates`, its closed form, or else the
    solver."""
    if hasattr(rates, "curve"):
        return np.asarray(compute_discount_factor(rates.curve, times))
    if (formula := BOND_FORMULAS.get(type(rates))) is not None:
        return np.asarray(formula(times, **rates._get_arguments()))
    distinct, indices = np.unique(times, return_inverse=True)
    return np.take(_run.price_trade(Bond(distinct, 1), rates, _DISCOUNT_TOL).value, indices)


class _ImpliedVols(NamedTuple):
    vols: Floats
    vegas: Floats


class OptionQuotes:
    """Calls and puts on one asset, each with its price and its volatility.

    The volatility is Black's, or else the one that `implied_vol` gives under `flat_model`. The two
    differ if there is early exercise or a cash dividend.
    """

    def __init__(
        self,
        options: Vanilla,
        flat_model: BlackScholes,
        quoted: Quoted,
        threads: int | None,
        resolution: float = _GRID_RESOLUTION,
    ) -> None:
        _checks.check_condition("expiry", options.expiry, options.expiry > SAME_DATE, "after today")
        _checks.check_condition("strike", options.strike, options.strike > 0, "positive")
        self.quoted, self.threads, self._resolution = quoted, threads, resolution
        self.flat_model: BlackScholes
        broadcast = options.replace(strike=np.broadcast_to(options.strike, quoted.shape))
        self.options, self.flat_model = map_arrays((broadcast, flat_model), quoted.flatten)
        self.strikes = np.asarray(self.options.strike)
        self.expiries, self.signs, self.is_american = (
            np.broadcast_to(x, self.strikes.shape)
            for x in (
                self.options.expiry,
                _checks.to_payoff_sign(self.options.kind),
                self.options.exercise != "european",
            )
        )
        self._set_market_fields()
        self.has_black_vols = self._check_vol_type()
        self.weights = np.ones(len(self.strikes)) if quoted.weights is None else quoted.weights
        self.time_values: Floats
        """`prices` less `intrinsic`, without the rounding error of that subtraction."""
        if quoted.name == "prices":
            self.prices, self.time_values = quoted.values, quoted.values - self.intrinsic
        elif self.has_black_vols:
            self.time_values = self.black.compute_time_value(quoted.values)
            self.prices = self.intrinsic + self.time_values
        else:
            self.prices, vegas = self._price_under_flat_model(quoted.values)
            self.time_values = self.prices - self.intrinsic
            self._implied = _ImpliedVols(quoted.values, vegas)

    def _set_market_fields(self) -> None:
        self.carry = carry = Carry(self.flat_model)
        self.paid = paid = carry.compute_paid_dividends(self.expiries)
        if np.any(paid >= 1):
            raise ValueError("dividends must be worth less than the spot, up to the last expiry")
        discount, growth = (
            carry.compute_discount(self.expiries),
            carry.compute_growth(self.expiries),
        )
        self.levels, self.unit = paid + self.strikes / growth, discount * growth
        """Each option equals `unit` options on the martingale of `Carry`, struck at `levels`."""
        self.forwards = growth * (1 - paid)
        asset, cash = discount * self.forwards, discount * self.strikes
        self.black = BlackFormula(asset, cash, self.expiries)
        self.intrinsic = np.maximum(self.signs * (asset - cash), 0)
        """The intrinsic value on the forward."""
        self.min_time_value = self._resolution * self.flat_model.spot * np.sqrt(self.expiries)

    def _check_vol_type(self) -> bool:
        """Return whether the volatilities are Black's."""
        vol_type = self.quoted.vol_type
        has_spot_drop = (self.paid > 0) & (not self.flat_model.escrowed)
        if vol_type is not None:
            _checks.check_choice("vol_type", vol_type, ("black", "model"))
        elif self.quoted.name == "vols" and np.any(has_spot_drop & ~self.is_american):
            raise ValueError(
                "vol_type must be given for European quotes under cash dividends: 'black' for "
                "Black's volatilities on the forward, or 'model' for those of implied_vol, under "
                "which the spot drops by each dividend"
            )
        if vol_type == "black" and self.is_american.any():
            raise ValueError(
                "vol_type='black' needs European options, since Black's formula has no early "
                "exercise: give exercise='european', or vol_type='model'"
            )
        return vol_type == "black" or not np.any(has_spot_drop | self.is_american)

    @functools.cached_property
    def min_premiums(self) -> Floats:
        """The lower bound on `time_values`: the gain from exercise today or at a dividend."""
        if not self.is_american.any():
            return np.zeros(len(self.strikes))
        dates = self.carry.dates
        gains = self.signs * (self.flat_model.spot - self.strikes)
        for time in np.concatenate([dates - 3 * SAME_DATE, dates])[:, None]:
            growth, paid, escrow = self.carry.decompose_spot(time, self.expiries)
            gain = self.signs * (growth * (1 - paid) + escrow - self.strikes)
            gain *= self.carry.compute_discount(time) * (time <= self.expiries)
            gains = np.maximum(gains, gain)
        return np.asarray(self.is_american * np.maximum(gains - self.intrinsic, 0))

    @functools.cached_property
    def out_of_bounds(self) -> NDArray[np.bool_]:
        """The quotes whose whole spread is outside the bounds that hold under any model."""
        spot, half_spreads = self.flat_model.spot, self.quoted.get_half_spreads()
        if self.quoted.name == "vols":
            return np.zeros(len(self.strikes), dtype=bool)
        delivered = self.is_american * np.where(self.signs > 0, spot, self.strikes)
        upper = np.maximum(self.black.max_time_value, delivered - self.intrinsic)
        slack = spot * np.where(self.is_american, _EXERCISED_MARGIN, _ROUNDING)
        is_below = self.time_values + half_spreads < self.min_premiums - slack
        return np.asarray(
            (is_below | (self.time_values - half_spreads >= upper)) & (self.weights > 0)
        )

    @functools.cached_property
    def is_informative(self) -> NDArray[np.bool_]:
        """The quotes that determine a volatility: in bounds, not exercised and not too wide."""
        if self.quoted.name == "vols" and self.has_black_vols:
            return np.ones(len(self.strikes), dtype=bool)
        excess, half_spreads = self.time_values - self.min_premiums, self.quoted.get_half_spreads()
        margin = np.where(self.is_american, _EXERCISED_MARGIN, _ROUNDING) * self.flat_model.spot
        is_in_the_money = self.intrinsic + self.min_premiums > 0
        is_inside = (excess - half_spreads > margin * is_in_the_money) & (
            excess + half_spreads < self.black.max_time_value
        )
        if self.quoted.half_spreads is not None:
            bid_vols = self.black.imply_vol(excess - half_spreads)
            widest = self.black.compute_time_value(bid_vols / _WIDE_SPREAD_VOL_RATIO)
            is_inside &= excess + half_spreads < widest
        return np.asarray(is_inside)

    @functools.cached_property
    def _implied(self) -> _ImpliedVols:
        """Computed on demand, since it costs several solves per quote unless `has_black_vols`."""
        if not self.has_black_vols:
            tol = _VOL_TOL * _MIN_VEGA * self.flat_model.spot
            vols = invert_prices(
                self.options, self.flat_model, self.prices, tol, threads=self.threads
            ).vols
            return _ImpliedVols(vols, self._price_under_flat_model(vols)[1])
        vols = self.quoted.values
        if self.quoted.name == "prices":
            slack = _ROUNDING * self.flat_model.spot * (self.intrinsic > 0)
            is_inside = (self.time_values > slack) & (self.time_values < self.black.max_time_value)
            vols = np.where(is_inside, self.black.imply_vol(self.time_values), np.nan)
        return _ImpliedVols(vols, self.black.compute_vega(vols))

    @property
    def vols(self) -> Floats:
        """NaN for a price that no volatility gives."""
        return self._implied.vols

    @property
    def vegas(self) -> Floats:
        return self._implied.vegas

    def _price_under_flat_model(self, vols: Floats) -> tuple[Floats, Floats]:
        """Return the prices and the vegas at `vols`, or NaN where a volatility is."""
        rows, results = np.flatnonzero(np.isfinite(vols)), np.full((2, len(vols)), np.nan)
        options, flat_model = map_arrays((self.options, self.flat_model), lambda array: array[rows])
        vegas = np.fmax(self.black.compute_vega(vols), _MIN_VEGA * self.flat_model.spot)
        flat_model, tol = flat_model._replace_unchecked(vol=vols[rows]), _VOL_TOL * vegas[rows]
        result = _run.price_trade(options, flat_model, tol, None, ("vega",), self.threads)
        results[:, rows] = result.value, np.maximum(np.asarray(result.vega), 0)
        return results[0], results[1]

    def compute_price_tolerances(self, vol: float) -> Floats:
        """Convert the volatility tolerance `vol` to a price tolerance for each quote."""
        return np.asarray(vol * np.fmax(self.estimate_vegas(), _MIN_VEGA * self.flat_model.spot))

    def estimate_vegas(self) -> Floats:
        """Return Black's vegas of the values above their lower bounds, which need no solve."""
        return self.black.compute_vega(self.black.imply_vol(self.time_values - self.min_premiums))

    def price_options(self, model: Model, *, as_european: bool = False) -> Floats:
        """Return the prices under `model`, by the backward solver."""
        options = self.options.replace(exercise="european") if as_european else self.options
        tol = self.compute_price_tolerances(_VOL_TOL)
        return np.asarray(_run.price_trade(options, model, tol, None, (), self.threads).value)

    def imply_regularized_vols(self, time_values: Floats, guess: Floats) -> Floats:
        """Return Black's volatilities of `time_values + min_time_value`, starting from `guess`."""
        return self.black.imply_vol(
            np.maximum(time_values, -self.min_time_value / 2) + self.min_time_value, guess
        )

    @functools.cached_property
    def regularized_vols(self) -> Floats:
        return self.imply_regularized_vols(self.black.compute_time_value(self.vols), self.vols)

    def compute_vol_residuals(self, prices: Floats) -> Floats:
        """Return the volatility residuals of `prices`. Volatilities that are not Black's are
        converted with their own vegas and Black's convexity."""
        ratio = (self.black.compute_vega(self.vols) + self.min_time_value) / (
            self.vegas + self.min_time_value
        )
        time_values = self.black.compute_time_value(self.vols) + ratio * (prices - self.prices)
        return (
            self.imply_regularized_vols(time_values, self.regularized_vols) - self.regularized_vols
        )

    def _copy_without_cache(self) -> OptionQuotes:
        other = copy.copy(self)
        for name, attribute in vars(OptionQuotes).items():
            if isinstance(attribute, functools.cached_property):
                vars(other).pop(name, None)
        return other

    def select_rows(self, rows: Rows) -> OptionQuotes:
        subset = self._copy_without_cache()
        subset.options, subset.flat_model = map_arrays(
            (self.options, self.flat_model), lambda array: array[rows]
        )
        subset.quoted = self.quoted.select_rows(rows)
        for name in _ROW_FIELDS:
            setattr(subset, name, getattr(self, name)[rows])
        subset._set_market_fields()
        return subset

    def replace_market(self, flat_model: BlackScholes) -> OptionQuotes:
        """Return the same prices, under the curves of `flat_model`."""
        other = self._copy_without_cache()
        other.flat_model = flat_model
        other._set_market_fields()
        other.time_values = self.prices - other.intrinsic
        return other

    def replace_prices(self, prices: Floats, half_spreads: Floats | None) -> OptionQuotes:
        """Return the same options with other prices, for a fit. `weights` keep their unit."""
        other = self._copy_without_cache()
        other.prices, other.time_values = prices, self.time_values + (prices - self.prices)
        other.quoted = self.quoted._replace(half_spreads=half_spreads)
        return other

    def build_columns(self) -> dict[str, ArrayLike]:
        kinds = np.where(self.signs > 0, "call", "put")
        return {"kind": kinds, "strike": self.strikes, "expiry": self.expiries}
