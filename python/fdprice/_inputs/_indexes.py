"""Tracks the pandas indexes of arguments, and requires paired arguments to have equal ones."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

from fdprice._inputs import _frames
from fdprice._inputs._shapes import Broadcastable, collect_array_shapes


class Indexed(Broadcastable):
    """An object that stores the index of each argument that was passed as a pandas Series."""

    _series_index: Any = None
    """The common index of the Series that make it a batch, including those of nested records."""
    _argument_indexes: Mapping[str, Any] = frozendict()
    """The index of each argument that is or contains a Series."""
    _independent_lists: ClassVar[tuple[str, ...]] = ()
    """The list arguments whose entries are not paired with those of any other argument."""

    def _set_indexes(self, indexes: Mapping[str, Any]) -> None:
        """Requires equal indexes among the batch arguments, and among the list arguments."""
        batch_names = {
            name for name in indexes if collect_array_shapes(name, getattr(self, name, None))
        }
        list_names = indexes.keys() - batch_names - {*self._independent_lists}
        _frames.find_common_index(pair for pair in indexes.items() if pair[0] in list_names)
        index = _frames.find_common_index(
            pair for pair in indexes.items() if pair[0] in batch_names
        )
        vars(self).update(_series_index=index, _argument_indexes=indexes)

    def _copy_indexes_to(self, copy: Self, changed: Collection[str] = ()) -> Self:
        """Passes the indexes of the arguments that are not `changed` on to a copy."""
        if self._argument_indexes:
            kept = {name: x for name, x in self._argument_indexes.items() if name not in changed}
            copy._set_indexes({**kept, **copy._argument_indexes})
        return copy


def check_trade_indexes(contract: object, model: object) -> None:
    """Requires equal indexes between the batches, and between per-asset weights and spots."""
    model_indexes = getattr(model, "_argument_indexes", None)
    if not model_indexes:
        return
    _frames.find_common_index(
        [
            ("contract", _frames.find_series_index(contract)),
            ("model", _frames.find_series_index(model)),
        ]
    )
    while isinstance(contract, Indexed):
        if hasattr(contract, "weights") and "spots" in model_indexes:
            weights_index = contract._argument_indexes.get("weights")
            _frames.find_common_index(
                [("weights", weights_index), ("spots", model_indexes["spots"])]
            )
        contract = getattr(contract, "option", None)
