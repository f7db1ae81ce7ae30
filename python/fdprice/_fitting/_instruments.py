"""The contracts that a model is calibrated to: how they are priced, and how they are quoted."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdprice._engine import _run
from fdprice._fitting._bonds import StraightBonds, is_straight_bond
from fdprice._fitting._fourier import FourierPrices, has_characteristic
from fdprice._fitting._grids import FrozenGrids, has_one_factor
from fdprice._fitting._quoted import QuoteArguments, Quoted, check_quoted
from fdprice._fitting._quotes import (
    BOND_FORMULAS,
    OptionQuotes,
    build_flat_model,
    compute_discount_factors,
    has_one_asset,
    to_vanilla_batch,
)
from fdprice._fitting._rate_options import RateOptions, is_rate_option
from fdprice._inputs import _checks
from fdprice._inputs._batch import map_arrays
from fdprice._inputs._checks import Floats
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import Calendar
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes
from fdprice.contracts._vanilla import Vanilla
from fdprice.models._hull_white import HullWhite
from fdprice.protocol import Contract

# Black's volatility is defined relative to these arguments, so it cannot also determine them.
_MARKET_ARGUMENTS = ("spot", "forward", "rate", "dividend_yield")
# The smallest time value that Fourier inversion resolves, as a fraction of the spot.
_FOURIER_RESOLUTION = 1e-11
# The grid tolerance in volatility, for models with one factor and with several.
_VOL_TOL_ONE_FACTOR, _VOL_TOL = 2e-5, 2e-4
# A half spread above this fraction of the mid says little: the bid is below half of the ask.
_WIDE_SPREAD = 1 / 3
# Normal volatilities of rates are near 0.01, so one above this may well be lognormal.
_MAX_LIKELY_NORMAL_VOL = 0.05


class Instruments(Protocol):
    """Calibration instruments. All arrays are flat, with an entry for each quote."""

    quoted: Quoted
    model: Any
    """The model as priced: in years, with its arrays broadcast to the contracts."""

    def build_closed_form(self) -> Callable[[Any], Floats] | None:
        """Return a function from a model to the prices, or None if there is no closed form."""

    def build_frozen_grids(
        self, model: Any, names: Sequence[str], **keywords: Any
    ) -> FrozenGrids: ...

    def compute_residuals(self, models: Sequence[Any], prices: Floats) -> Floats:
        """Return residuals in the quotes' unit. `prices` and the result have a row per model."""

    def compute_quote_vegas(self, model: Any) -> Floats | float:
        """Return the derivative of each quote by its volatility, or 1 where it has none."""

    def find_wide_spreads(self) -> NDArray[np.bool_]:
        """Return the quotes whose spreads only bound the price. There must be spreads."""

    def get_option_quotes(self, model: Any) -> OptionQuotes | None:
        """Return the quotes in the market of `model`, or None unless they are calls and puts."""

    def build_columns(self) -> dict[str, ArrayLike]: ...


def build_instruments(
    contracts: object,
    model: Any,
    names: Sequence[str],
    calendar: Calendar | None,
    quotes: QuoteArguments,
) -> Instruments:
    given = [contracts] if isinstance(contracts, Contract) else contracts
    contract_list = _checks.check_instances("contracts", given, Contract, "a contract")
    if not contract_list:
        raise ValueError("too few quotes: contracts is empty")
    contract_list = tuple(
        convert_to_years("contracts", contract, calendar) for contract in contract_list
    )
    is_batch = isinstance(contracts, Contract)
    if all(
        type(x) is Vanilla and (is_batch or isinstance(x.exercise, str)) for x in contract_list
    ) and has_one_asset(model):
        options = to_vanilla_batch(contract_list[0] if is_batch else contract_list, None)
        quoted = check_quoted(
            collect_array_shapes("contracts", options) | collect_array_shapes("model", model),
            quotes,
        )
        return _Options(options, model, names, quoted)

    shapes = collect_array_shapes("model", model)
    if is_batch:
        shapes |= _get_contract_shapes(contract_list[0], model)
    elif shapes or any(collect_array_shapes("", contract) for contract in contract_list):
        raise ValueError("with a list of contracts, neither they nor the model may hold arrays")
    else:
        shapes["contracts"] = (len(contract_list),)
    return _Contracts(contract_list, model, check_quoted(shapes, quotes))


def _get_contract_shapes(contract: Contract, model: Any) -> dict[str, tuple[int, ...]]:
    if isinstance(contract, Record):
        return collect_array_shapes("contracts", contract)
    return {"contracts": np.shape(_run.price_trade(contract, model, 1e9).value)}


class _Options:
    """Calls and puts on one asset, whose volatilities are those of `implied_vol`."""

    def __init__(self, options: Vanilla, model: Any, names: Sequence[str], quoted: Quoted) -> None:
        broadcast = options.replace(strike=np.broadcast_to(options.strike, quoted.shape))
        self.quoted = quoted
        self._options, self.model = map_arrays((broadcast, model), quoted.flatten)
        if quoted.name == "vols":
            for name in names:
                if name.rpartition(".")[2] in _MARKET_ARGUMENTS and not name.startswith("rate."):
                    raise ValueError(
                        f"to fit {name} give prices, since vols are defined relative to it"
                    )
        self._is_analytic = has_characteristic(self._options, self.model)
        self._quotes = self._build_quotes(self.model)

    def _build_quotes(self, model: Any) -> OptionQuotes:
        flat_model = build_flat_model(model, self._options.expiry)
        flattened = self.quoted._replace(shape=(len(self.quoted.values),))
        resolution = {"resolution": _FOURIER_RESOLUTION} if self._is_analytic else {}
        return OptionQuotes(self._options, flat_model, flattened, None, **resolution)

    def build_closed_form(self) -> Callable[[Any], Floats] | None:
        return FourierPrices(self._options) if self._is_analytic else None

    def build_frozen_grids(self, model: Any, names: Sequence[str], **keywords: Any) -> FrozenGrids:
        if keywords["tol"] is None:
            keywords["tol"] = self._quotes.compute_price_tolerances(
                _VOL_TOL_ONE_FACTOR if has_one_factor(model) else _VOL_TOL
            )
        else:
            keywords["tol"] = self.quoted.flatten(keywords["tol"])
        return FrozenGrids([self._options], model, names, **keywords)

    def compute_residuals(self, models: Sequence[Any], prices: Floats) -> Floats:
        if self.quoted.name == "prices":
            return prices - self.quoted.values
        return self._quotes.compute_vol_residuals(prices)

    def compute_quote_vegas(self, model: Any) -> Floats | float:
        return (
            1.0
            if self.quoted.name == "vols"
            else np.nan_to_num(self.get_option_quotes(model).vegas)
        )

    def find_wide_spreads(self) -> NDArray[np.bool_]:
        return ~self._quotes.is_informative

    def get_option_quotes(self, model: Any) -> OptionQuotes:
        return self._quotes if self.quoted.name == "vols" else self._build_quotes(model)

    def build_columns(self) -> dict[str, ArrayLike]:
        return self._quotes.build_columns()


class _Contracts:
    """All other contracts. European swaptions, caps and floors have volatilities."""

    def __init__(self, contracts: Sequence[Contract], model: Any, quoted: Quoted) -> None:
        self.quoted, self.model, self._contracts = quoted, model, contracts
        self._rate_options = None
        if all(map(is_rate_option, contracts)) and not collect_array_shapes("", model):
            self._rate_options = RateOptions(self._split_batch())
        elif quoted.name == "vols":
            unsupported = next((x for x in contracts if not is_rate_option(x)), contracts[0])
            raise ValueError(
                "vols need calls and puts on one asset, or else European swaptions, caps and "
                f"floors under one model. For this {type(unsupported).__name__} under "
                f"{type(model).__name__} give prices"
            )
        if quoted.vol_type is not None:
            _checks.check_choice("vol_type", quoted.vol_type, ("normal", "lognormal"))
        elif quoted.name == "vols" and quoted.values.max() > _MAX_LIKELY_NORMAL_VOL:
            raise ValueError(
                f"vol_type must be given, since vols reach {quoted.values.max():g}: 'lognormal' "
                "for Black's volatilities, or 'normal' for Bachelier's, in which 0.008 is 80 bp"
            )

    def _split_batch(self) -> Sequence[Contract]:
        if len(self._contracts) == len(self.quoted.values) and not collect_array_shapes(
            "", self._contracts[0]
        ):
            return self._contracts
        batch = map_arrays(self._contracts[0], self.quoted.flatten)
        return [
            map_arrays(batch, operator.itemgetter(i)) for i in range(math.prod(self.quoted.shape))
        ]

    def build_closed_form(self) -> Callable[[Any], Floats] | None:
        if self._rate_options is not None and type(self.model) is HullWhite:
            return self._rate_options.price_hull_white
        has_formula = type(self.model) in BOND_FORMULAS and not collect_array_shapes("", self.model)
        if has_formula and all(map(is_straight_bond, self._contracts)):
            return StraightBonds(self._split_batch())
        return None

    def build_frozen_grids(self, model: Any, names: Sequence[str], **keywords: Any) -> FrozenGrids:
        return FrozenGrids(self._contracts, model, names, **keywords)

    def _build_formula(self, model: Any) -> Any:
        assert self._rate_options is not None
        discounts = compute_discount_factors(model, self._rate_options.times)
        return self._rate_options.build_formula(
            model, discounts, is_lognormal=self.quoted.vol_type == "lognormal"
        )

    def compute_residuals(self, models: Sequence[Any], prices: Floats) -> Floats:
        if self.quoted.name == "vols":
            prices = np.array(
                [
                    self._build_formula(x).imply_vols(row)
                    for x, row in zip(models, prices, strict=True)
                ]
            )
        return prices - self.quoted.values

    def compute_quote_vegas(self, model: Any) -> Floats | float:
        if self.quoted.name == "vols" or self._rate_options is None:
            return 1.0
        normal = self._build_formula(model)
        return np.asarray(normal.compute_vegas(normal.imply_vols(self.quoted.values)))

    def find_wide_spreads(self) -> NDArray[np.bool_]:
        return np.asarray(
            self.quoted.get_half_spreads() > _WIDE_SPREAD * np.abs(self.quoted.values)
        )

    def get_option_quotes(self, model: Any) -> None:
        return None

    def build_columns(self) -> dict[str, ArrayLike]:
        kinds = [type(contract).__name__ for contract in self._contracts]
        return {"contract": np.broadcast_to(kinds, self.quoted.values.shape)}
