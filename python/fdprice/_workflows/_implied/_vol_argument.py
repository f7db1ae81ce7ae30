"""The volatility that `implied_vol` solves for, which may belong to a model inside another."""

from typing import Any

from fdprice.models._jump_to_default import JumpToDefault


def get_asset_model(model: Any) -> Any:
    """The model that has the `vol`."""
    return model.model if isinstance(model, JumpToDefault) else model


def replace_vol(model: Any, vol: object) -> Any:
    """A copy of `model` with this volatility, unchecked."""
    if isinstance(model, JumpToDefault):
        return model._replace_unchecked(model=replace_vol(model.model, vol))
    return model._replace_unchecked(vol=vol)
