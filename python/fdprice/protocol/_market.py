"""A contract's view of a model."""

from collections.abc import Callable, Sequence

import numpy as np

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._dated import contains_dates
from fdprice._inputs._dates import Calendar, normalize_dates
from fdprice._inputs._exports import set_public_module
from fdprice._inputs._frames import normalize_argument
from fdprice.protocol._algebra import evaluate_at_start, find_axis_offset, substitute_expiry
from fdprice.protocol._coordinates import CoordinateTransform
from fdprice.protocol._default import add_post_default_layers, needs_post_default_layers
from fdprice.protocol._formula import TIME, Formula, Value, as_formula, depends_on, to_value
from fdprice.protocol._model import MAX_FACTORS, Dynamics
from fdprice.protocol._problem import TermsData, is_spot_fixing
from fdprice.protocol._tracing import evaluate_constant

_PROVIDERS = {
    "spot": "a model of one asset, such as BlackScholes; or Basket, Rainbow or Translated",
    "fx": "a model with an exchange rate, such as ForeignAsset",
    "foreign_spot": "a model with an exchange rate, such as ForeignAsset",
    "spot_0": "a model of several assets, such as MultiAsset",
    "short_rate": "a model of interest rates, such as HullWhite",
    "hazard": "a model of default, such as DefaultIntensity",
    "recovery": "a model of default, such as DefaultIntensity",
}


@set_public_module
class Market:
    """What can be observed, as formulas. It does not say which model is behind them."""

    __slots__ = ("_contract", "_dynamics", "_find_calendar", "_model", "_transform")

    def __init__(
        self,
        dynamics: Dynamics,
        contract: str,
        model: str,
        find_calendar: Callable[[], Calendar | None],
        transform: CoordinateTransform | None = None,
    ) -> None:
        self._transform = (
            transform  # from these factors and units to the model's own, if they differ
        )
        self._dynamics = dynamics
        self._contract = contract
        self._model = model
        self._find_calendar = find_calendar

    def to_years(self, dates: TimeLike) -> Number:
        """The years from today, by the call's `as_of` and `day_count`. A past date is negative.

        Args:
            dates: A date, which gives a number, or a list of them, which gives an array. Numbers
                are taken to be years already.
        """
        dates = normalize_argument("dates", dates)
        if not contains_dates(dates):
            return _checks.check_time("dates", dates)
        years = self._get_calendar().years("dates", normalize_dates("dates", dates))
        return _checks.check_time("dates", np.asarray(years))

    def _get_calendar(self) -> Calendar:
        if (calendar := self._find_calendar()) is None:
            raise ValueError(f"as_of must be given, since contract {self._contract} has dates")
        return calendar

    def require_assets(self, name: str, entries: Sequence[object]) -> None:
        """Raise unless the contract's argument `name` has an entry for each asset.

        Args:
            name: Of the argument, for the message.
            entries: Its value.
        """
        assets = f"assets that {self._contract} finds in model {self._model}"
        _checks.check_length(name, entries, assets, len(self.spots))

    def offers(self, name: str) -> bool:
        """Whether the model has an observable of this name.

        Args:
            name: Such as "spot", "short_rate" or "variance".
        """
        return name in self._dynamics._observables

    def observe(self, name: str) -> Formula:
        """An observable by name. Raises TypeError if the model has none such.

        Args:
            name: Such as "spot", "short_rate" or "variance".
        """
        if not self.offers(name):
            provider = _PROVIDERS.get(
                name, "a model whose dynamics list it among their observables"
            )
            raise self.refusal(f"the observable {name!r}", f"use {provider}")
        return as_formula(self._dynamics._observables[name])

    def refusal(self, need: str, remedy: str) -> TypeError:
        """The error to raise if the model lacks what the contract needs. It names them both.

        Args:
            need: What the contract needs, in words.
            remedy: What to use instead, in words.
        """
        return TypeError(
            f"contract {self._contract} needs {need}, which model {self._model} lacks: {remedy}"
        )

    @property
    def spot(self) -> Formula:
        """The price of the asset."""
        return self.observe("spot")

    @property
    def spots(self) -> tuple[Formula, ...]:
        """The prices of all the assets: the observable "spot", or "spot_0", "spot_1" and so on."""
        if self.offers("spot"):
            return (self.spot,)
        later = (f"spot_{i}" for i in range(1, MAX_FACTORS))
        return tuple(map(self.observe, ("spot_0", *filter(self.offers, later))))

    @property
    def time(self) -> Formula:
        """Years from today."""
        return TIME

    @property
    def allows_barriers(self) -> bool:
        """Whether `knock` can act: any spot moves one for one with the first factor."""
        return self._find_spot_offset() is not None

    @property
    def has_positive_spot(self) -> bool:
        """Whether the spot's grid excludes zero, so that a formula may divide by the spot."""
        return self._dynamics._data.factors[0].domain == "price"

    @property
    def is_scale_free(self) -> bool:
        """Whether the spot is the first factor, and its returns do not depend on its level.

        Cash dividends, a local volatility and default all rule that out.
        """
        data = self._dynamics._data
        coefficients = (x for factor in data.factors for x in (factor.drift, factor.volatility))
        return (
            self._dynamics.starts_with("spot")
            and data.factors[0].domain == "price"
            and not (data.events or self.offers("hazard"))
            and not any(
                depends_on(x, 1) for x in (data.discount_rate, *data.correlations, *coefficients)
            )
        )

    def basis(self, start: float, end: float) -> Value:
        """The growth from `start` to `end` at the floating rate, over that at the discount rate.

        It is 1 unless the model sets floating rates on a curve of their own.

        Args:
            start: In years from today.
            end: In years from today.
        """
        basis = self._dynamics.basis
        return 1.0 if basis is None else to_value(basis(end) / basis(start), "basis")

    def today(self, quantity: Value) -> Value:
        """What a formula of the factors and of time comes to today.

        Args:
            quantity: A number or a formula, in any unit.
        """
        return evaluate_at_start(
            quantity, [factor.start for factor in self._dynamics._data.factors]
        )

    def _evaluate_today(self, quantity: Value, expiry: Value) -> Number:
        """`today(quantity)` as a number, for a contract that ends at `expiry`."""
        return evaluate_constant(substitute_expiry(self.today(quantity), expiry))

    def _find_spot_offset(self) -> Value | None:
        """The spot minus the first factor (the escrow), or None if that varies by node."""
        return find_axis_offset(self.spot, 0) if self.offers("spot") else 0.0

    def _apply_default_risk(self, terms: TermsData) -> TermsData:
        """`terms` with post-default layers added, if the model and the contract need them."""
        default = self._dynamics._default
        if default is None or not needs_post_default_layers(terms, default):
            return terms
        factor_count = len(self._dynamics._data.factors)
        if not all(
            state.nodes or state.additive or is_spot_fixing(terms, axis, state)
            for axis, state in enumerate(terms.states, factor_count)
        ):
            raise self.refusal(
                "a spot that does not fall on default, to follow an extreme or an average so far",
                "give stock_loss=0",
            )
        return add_post_default_layers(
            terms, default, [factor.start for factor in self._dynamics._data.factors]
        )
