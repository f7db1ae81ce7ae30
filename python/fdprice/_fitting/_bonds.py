"""Closed-form prices of bonds without options, under a short-rate model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fdprice._fitting._quotes import compute_discount_factors
from fdprice._inputs._checks import Floats
from fdprice.contracts._bond import Bond


def is_straight_bond(contract: object) -> bool:
    if type(contract) is not Bond:
        return False
    return not (contract.calls or contract.puts or contract.frequency == "continuous")


class StraightBonds:
    def __init__(self, bonds: Sequence[Any]) -> None:
        """Each of `bonds` must be a single contract, not a batch."""
        flows = [(i, bond._redemption_time, bond._final_redemption) for i, bond in enumerate(bonds)]
        for i, bond in enumerate(bonds):
            for times, amount in bond._iter_payments():
                flows += [(i, time, amount) for time in times]
        contract_indices, self._times, self._amounts = np.array(flows).T
        self._contract_indices = contract_indices.astype(np.intp)

    def __call__(self, model: Any) -> Floats:
        values = self._amounts * compute_discount_factors(model, self._times)
        return np.asarray(np.bincount(self._contract_indices, values), dtype=float)
