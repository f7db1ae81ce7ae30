"""The base class of contracts that modify another contract."""

from fdprice._inputs._record import Record
from fdprice.protocol import Market
from fdprice.protocol._terms import Alternatives, Contract


class OptionWrapper(Record, Contract):
    """A contract whose terms extend those of `option`. Its batch splits where `option`'s does."""

    option: Contract

    def _fix_initial_levels(self, market: Market) -> Contract:
        return self._replace_unchecked(option=self.option._fix_initial_levels(market))

    def _split_batch(self) -> Alternatives:
        if not (alternatives := self.option._split_batch()):
            return ()
        return [(mask, self.replace(option=option)) for mask, option in alternatives]
