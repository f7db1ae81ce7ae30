"""Prices a batch whose options need terms of different forms, such as American and European."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks
from fdprice._inputs._batch import map_arrays
from fdprice._inputs._checks import Number
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._results._result import Result
from fdprice.protocol import Contract, Model

PriceFunction = Callable[[Contract, Model, Any], Result]


def price_alternatives(
    contract: Contract,
    model: Model,
    tols: Mapping[str, Number],
    price: PriceFunction,
    alternatives: Sequence[tuple[NDArray[np.bool_], Contract]],
) -> Result:
    """Calls `price` for each (mask, contract) of `alternatives` on the masked rows, and merges."""
    tol_values = tuple(tols.values())
    shapes = {
        **collect_array_shapes("contract", contract),
        **collect_array_shapes("model", model),
        **collect_array_shapes("tol", tol_values[0] if len(tol_values) == 1 else tol_values),
    }
    if not isinstance(model, Record):  # rows cannot be selected from a user-defined model
        full_results = [
            (mask, price(alternative, model, tols)) for mask, alternative in alternatives
        ]
        shapes["model"] = np.shape(full_results[0][1].value)
        shape = _checks.broadcast_shapes(shapes)
        return _merge_results(
            [(np.broadcast_to(mask, shape), x) for mask, x in full_results], is_subset=False
        )
    shape = _checks.broadcast_shapes(shapes)
    parts = []
    for mask, alternative in alternatives:
        row_mask = np.broadcast_to(mask, shape)
        selected_contract, selected_model, selected_tols = _select_rows(
            (alternative, model, tol_values), row_mask
        )
        parts.append(
            (
                row_mask,
                price(
                    selected_contract, selected_model, dict(zip(tols, selected_tols, strict=True))
                ),
            )
        )
    return _merge_results(parts, is_subset=True)


def _select_rows(arguments: tuple[Any, ...], mask: NDArray[np.bool_]) -> Any:
    return map_arrays(arguments, lambda array: np.broadcast_to(array, mask.shape)[mask])


def _merge_results(parts: Sequence[tuple[NDArray[np.bool_], Result]], is_subset: bool) -> Result:
    """Takes each row from the result whose mask selects it.

    If `is_subset`, each result contains only its selected rows, and otherwise all the rows.
    """

    def merge_field(*fields: Any) -> Any:
        if isinstance(fields[0], tuple):  # pad `nodes` with 1 for each axis that a grid lacks
            count = max(map(len, fields))
            return tuple(
                map(
                    merge_field,
                    *(field + (1,) * (count - len(field)) for field in fields),
                    strict=True,
                )
            )
        if isinstance(fields[0], dict):
            return {name: merge_field(*(field[name] for field in fields)) for name in fields[0]}
        if fields[0] is None or isinstance(fields[0], str):
            return fields[0]
        merged = np.empty(parts[0][0].shape, np.result_type(*fields))
        for (mask, _), field in zip(parts, fields, strict=True):
            merged[mask] = field if is_subset else np.broadcast_to(field, mask.shape)[mask]
        return merged

    return Result._from_fields(merge_field(*(vars(result) for _, result in parts)))
