"""Delta with the quoted volatilities held fixed, by strike or by moneyness."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdprice._engine import _arguments
from fdprice._engine._pricing import compute_default_tol, price
from fdprice._fitting._grids import has_one_factor
from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice.contracts._vanilla import Vanilla
from fdprice.models._black import Black
from fdprice.models._sabr import SABR
from fdprice.protocol import Contract

# The model is refitted with its spot moved up and down by this fraction.
_SPOT_BUMP = 5e-3
# Prices are differenced, so with one factor the default tolerance is this fraction of `price`'s.
_TIGHTENING = 0.1


def compute_sticky_delta(
    contract: Contract,
    model: Any,
    options: Vanilla,
    refit: Callable[[Any, Vanilla], Any],
    sticky: str,
    **keywords: Any,
) -> Number:
    """Return the model's own delta, plus the effect of refitting it to fixed volatilities.

    `refit` takes a starting model and `options`, and returns a fitted model. Both refitted models
    are priced at today's spot, so the bump adds no error near a barrier or an expiry.
    """
    _checks.check_choice("sticky", sticky, ("strike", "moneyness"))
    name = "forward" if isinstance(model, Black | SABR) else "spot"
    path = _arguments.find_path(name, {"model": model})[1:]
    spot = _arguments.get_at_path({"model": model}, ("model", *path))
    if keywords.get("tol") is None and has_one_factor(model):
        keywords["tol"] = _TIGHTENING * compute_default_tol(contract, model)
    values = []
    for factor in (1 + _SPOT_BUMP, 1 - _SPOT_BUMP):
        moved = (
            options.replace(strike=factor * options.strike) if sticky == "moneyness" else options
        )
        refitted = refit(_arguments.replace_at_paths(model, {path: factor * spot}), moved)
        at_spot = _arguments.replace_at_paths(refitted, {path: spot})
        values.append(price(contract, at_spot, **keywords).value)
    refit_effect = np.subtract(*values) / (2 * _SPOT_BUMP * spot)
    delta: Number = price(contract, model, **keywords).delta + refit_effect
    return delta
