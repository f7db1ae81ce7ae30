"""Auxiliary layers that each hold several claims, one after another."""

from fdprice._inputs._dates import SAME_DATE
from fdprice.protocol import Layer, Terms


class LayerPool:
    """Gives each claim a layer, which it shares with the claims whose lifetimes do not overlap."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self.layers: list[Layer] = []
        self._lifetime_ends: list[float] = []

    def allocate_layer(self, first: float, last: float) -> Layer:
        """A layer that is set at `last` and read until `first`.

        Calls in order of `first` need the fewest layers. Where two lifetimes meet, the rule that
        reads the later claim must be written first.
        """
        for i, end in enumerate(self._lifetime_ends):
            if end < first + SAME_DATE:
                self._lifetime_ends[i] = last
                return self.layers[i]
        self.layers.append(self._terms.layer())
        self._lifetime_ends.append(last)
        return self.layers[-1]


class ZeroBonds:
    """Zero-coupon bonds of face 1. Call `add_rules` after writing the rules that read them."""

    def __init__(self, terms: Terms) -> None:
        self._pool = LayerPool(terms)
        self._maturities: dict[int, list[float]] = {}

    def add_bond(self, time: float, maturity: float) -> Layer:
        """The layer that is worth the bond's price at `time`."""
        layer = self._pool.allocate_layer(time, maturity)
        self._maturities.setdefault(id(layer), []).append(maturity)
        return layer

    def add_rules(self) -> None:
        for layer in self._pool.layers:
            layer.set(self._maturities[id(layer)], 1.0)
