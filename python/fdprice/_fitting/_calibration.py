"""The result type of `fit_smile` and `calibrate`."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdprice._fitting._quoted import Quoted
from fdprice._fitting._quotes import OptionQuotes
from fdprice._fitting._sticky import compute_sticky_delta
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import Calendar
from fdprice._inputs._exports import set_public_module
from fdprice._results._result import ConvergenceWarning
from fdprice._results._table import Table
from fdprice.contracts._vanilla import Vanilla
from fdprice.protocol import Contract

_MAX_DISPLAY_ROWS = 20
_BASIS_POINT = 1e-4


class Smile(NamedTuple):
    quotes: OptionQuotes
    residuals: Floats
    """In volatility. NaN where a quote has no implied volatility."""


@set_public_module
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration:
    """A fitted model and its residuals.

    Attributes:
        model: With the fitted parameters.
        residuals: The model's volatility or price less the quoted one, in the quotes' units and
            shape. With `bid` and `ask`, it is the price less the mid.
        conflicts: Which quotes of options take part in an arbitrage, so that no model can match
            them all. With `bid` and `ask`, only in one that can be traded.
        outliers: Which quotes the fit rejected, so that they do not move it.
        failure: Why the search did not converge, or an empty string if it did.
    """

    model: Any
    residuals: Floats
    conflicts: NDArray[np.bool_]
    outliers: NDArray[np.bool_]
    failure: str

    _remark: str = ""
    _quoted: Quoted
    _columns: Mapping[str, ArrayLike]
    """Table columns that identify the contracts."""
    _options: OptionQuotes | None
    """None unless the contracts are calls and puts."""
    _calendar: Calendar | None
    _vega: Callable[..., Floats]
    """Takes a contract in years and keywords of `price`. The result's last axis is the quotes'."""
    _refit: Callable[..., Calibration]
    """Takes a model, options, and `vols`, `weights` and `vol_type` as keywords."""

    @property
    def converged(self) -> bool:
        """Whether the search reached a minimum. `residuals` measure the quality of the fit."""
        return not self.failure

    def vega(self, contract: Contract, **keywords: Any) -> Floats:
        """The derivative of a contract's value by each quoted volatility, through the fit.

        The fit is not repeated. If prices were quoted, the derivative is by their implied
        volatilities, or by the prices themselves for contracts that have none, such as bonds.

        Args:
            contract: Any that the model prices. Its dates count from the fit's `as_of`.
            **keywords: `tol`, `method` and `threads`, as for `price`.

        Returns:
            An array in the quotes' shape, in the price's currency per 1.00 of volatility. For a
            batch of contracts, its shape comes first.
        """
        vegas = self._vega(convert_to_years("contract", contract, self._calendar), **keywords)
        return vegas.reshape(*vegas.shape[:-1], *self._quoted.shape)

    def compute_delta(self, contract: Contract, sticky: str, **keywords: Any) -> Number:
        """A contract's delta if the model is refitted as the spot moves, with fixed volatilities.

        It takes two more fits. `price` gives the delta with the model's own parameters fixed.

        Args:
            contract: Any that the model prices. Its dates count from the fit's `as_of`.
            sticky: "strike" to fix the volatility of each strike, or "moneyness" to fix that of
                each ratio of strike to spot.
            **keywords: `tol`, `method` and `threads`, as for `price`.
        """
        _checks.check_instance("contract", contract, Contract, "a contract, such as Barrier")
        quotes, vols, weights = self._compute_fitted_vols()
        vol_type = "black" if quotes.has_black_vols else "model"

        def refit(model: Any, options: Vanilla) -> Any:
            return self._refit(model, options, vols=vols, weights=weights, vol_type=vol_type).model

        model = convert_to_years("model", self.model, self._calendar)
        contract = convert_to_years("contract", contract, self._calendar)
        return compute_sticky_delta(contract, model, quotes.options, refit, sticky, **keywords)

    def _compute_fitted_vols(self) -> tuple[OptionQuotes, Floats, Floats]:
        """Return the quotes that the fit depends on, with the model's volatility and a weight for
        each. Unlike the quoted volatilities, these have no noise for a refit to amplify."""
        quotes, residuals = self._get_option_quotes(), self.residuals.ravel()
        weights = quotes.weights * quotes.is_informative * ~self.outliers.ravel()
        if self._quoted.name == "vols":
            vols = quotes.vols + residuals
        else:
            fitted = quotes.replace_prices(quotes.prices + residuals, None)
            vols, weights = fitted.vols, weights * fitted.vegas**2
        rows = np.flatnonzero((weights > 0) & (vols > 0))
        return quotes.select_rows(rows), vols[rows], weights[rows]

    def table(self) -> Table:
        """A row for each quote, in C order, with the model's value and the residual."""
        quotes, residuals = self._quoted.values, self.residuals.ravel()
        columns = {
            **self._columns,
            "quote": quotes,
            "model": quotes + residuals,
            "residual": residuals,
        }
        if self.conflicts.any():
            columns["conflict"] = self.conflicts.ravel()
        if self.outliers.any():
            columns["outlier"] = self.outliers.ravel()
        return Table(
            columns,
            note=self._format_summary(),
            formats={"residual": ".1e"},
            most_rows=_MAX_DISPLAY_ROWS,
        )

    def to_pandas(self) -> Any:
        """`table()` as a DataFrame."""
        return self.table().to_pandas()

    def _get_option_quotes(self) -> OptionQuotes:
        if self._options is None:
            raise ValueError("fit must be to calls and puts on one asset, to have a smile")
        return self._options

    def _build_smile(self) -> Smile:
        quotes, residuals = self._get_option_quotes(), self.residuals.ravel()
        if self._quoted.name == "prices":
            residuals = quotes.compute_vol_residuals(quotes.prices + residuals)
        return Smile(quotes, residuals)

    def _describe_residuals(self) -> str:
        weights = self._quoted.weights
        rows = slice(None) if weights is None else weights > 0
        residuals = self.residuals.ravel()[rows]
        if (half_spreads := self._quoted.half_spreads) is not None:
            inside_count = np.count_nonzero(np.abs(residuals) <= half_spreads[rows])
            return f"{inside_count:,} of {len(residuals):,} prices are inside their spreads."
        rms, largest = np.sqrt(np.mean(residuals**2)), np.abs(residuals).max()
        if self._quoted.name == "vols":
            statistics = (
                f"{rms / _BASIS_POINT:.2f} bp RMS, and {largest / _BASIS_POINT:.2f} bp at most"
            )
        else:
            statistics = f"{rms:.2g} RMS, and {largest:.2g} at most"
        return f"{len(residuals):,} {self._quoted.name} are missed by {statistics}."

    def _format_summary(self) -> str:
        lines = [self._describe_residuals()]
        if count := np.count_nonzero(self.outliers):
            lines.append(f"The fit rejected {count:,} of them: see `outliers`.")
        if count := np.count_nonzero(self.conflicts):
            lines.append(f"An arbitrage involves {count:,} of them: see `conflicts`.")
        if self._remark:
            lines.append(self._remark)
        if self.failure:
            lines.append(f"The fit did not converge: {self.failure}.")
        return "\n".join(lines)

    def _warn_if_unconverged(self) -> Calibration:
        if self.failure:
            message = f"the fit did not converge: {self.failure}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return self

    def __str__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def __repr__(self) -> str:
        summary = " ".join(self._format_summary().split())
        return f"<Calibration of {type(self.model).__name__}: {summary}>"
