"""Pricing of arbitrary contracts under a family of models, on frozen grids."""

import contextlib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from fdprice._engine import _run
from fdprice._engine._compile import Pricer, compile_for_fitting
from fdprice._engine._pricing import compute_default_tol
from fdprice._fitting._parameters import get_argument
from fdprice._inputs._checks import Floats
from fdprice._results._result import ConvergenceWarning, Result
from fdprice.protocol import Contract

# Parameters are often far more sensitive than prices, and one-factor solves are cheap. So with one
# factor the default tolerance is this fraction of that of `price`.
_ONE_FACTOR_TIGHTENING = 0.1


def has_one_factor(model: Any) -> bool:
    dynamics = model.dynamics()._data
    return len(dynamics.factors) == 1 and not dynamics.jumps


class _FrozenPricer:
    """Prices one contract or one batch."""

    def __init__(
        self, contract: Contract, model: Any, names: Sequence[str], **keywords: Any
    ) -> None:
        self._contract, self._names, self._keywords = contract, names, keywords
        self._pricer: Pricer | None = None
        # Compilation fails if a parameter determines the problem's form. Each call then plans its
        # own grids.
        with contextlib.suppress(ValueError, TypeError):
            inputs = [f"model.{name}" for name in names]
            self._pricer = compile_for_fitting(contract, model, inputs, **keywords)

    def __call__(self, model: Any) -> Result:
        if self._pricer is not None:
            inputs = {f"model.{name}": get_argument(model, name) for name in self._names}
            with contextlib.suppress(ValueError), warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                return self._pricer(**inputs)
        return _run.price_trade(self._contract, model, **self._keywords)


class FrozenGrids:
    """Grids planned for `model`. Prices under models that differ from it in the arguments `names`
    are smooth in those arguments, and accurate for small changes."""

    def __init__(
        self,
        contracts: Sequence[Contract],
        model: Any,
        names: Sequence[str],
        tol: Any = None,
        **keywords: Any,
    ) -> None:
        """`tol` is a scalar, or has an entry for each price. `keywords` are those of `price`."""
        has_tol_per_contract = len(contracts) > 1 and np.ndim(tol) > 0
        tightening = _ONE_FACTOR_TIGHTENING if tol is None and has_one_factor(model) else 1
        self._pricers: list[list[tuple[Any, _FrozenPricer]]] = []
        for i, contract in enumerate(contracts):
            contract_tol = tol[i] if has_tol_per_contract else tol
            if tightening < 1:
                contract_tol = tightening * compute_default_tol(contract, model)
            forms: Any = contract._split_batch() or [(True, contract)]
            self._pricers.append(
                [
                    (mask, _FrozenPricer(form, model, names, tol=contract_tol, **keywords))
                    for mask, form in forms
                ]
            )
        fields = self._compute_fields(model, "value", "error", "converged")
        self.shape = fields[0][0].shape
        """The shape of the first contract's prices."""
        self.prices, self._errors, converged = (
            np.concatenate(x, axis=None) for x in zip(*fields, strict=True)
        )
        has_fixed_grid = keywords.get("method") is not None and keywords["method"]._has_fixed_grid
        self.failure = ""
        """Why the prices under `model` did not converge, or an empty string."""
        if not (has_fixed_grid or converged.all()):
            self.failure = f"tol was not met for {np.sum(~converged)} of {len(converged)} prices"

    def _compute_fields(self, model: Any, *names: str) -> list[list[Any]]:
        fields = []
        for forms in self._pricers:
            masks, results = zip(*((mask, frozen(model)) for mask, frozen in forms), strict=True)
            fields.append(
                [np.select(masks, [getattr(x, name) for x in results], False) for name in names]
            )
        return fields

    def __call__(self, model: Any) -> Floats:
        """Return the flattened prices of all contracts, concatenated."""
        return np.concatenate(
            [value for (value,) in self._compute_fields(model, "value")], axis=None
        )

    def matches_prices(self, other: FrozenGrids, model: Any) -> bool:
        """Whether the grids `other`, planned for another model, reproduce `self.prices` under
        `model`, within their error estimates or their tolerance."""
        fields = other._compute_fields(model, "value", "converged")
        values, converged = (np.concatenate(x, axis=None) for x in zip(*fields, strict=True))
        return bool(np.all(converged | ~(np.abs(values - self.prices) > 2 * self._errors)))
