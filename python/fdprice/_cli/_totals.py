"""Sums the results of a book's rows by underlying, one page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fdprice._files._parsing._numbers import normalize_cell
from fdprice._files._quotes._book import TradePage
from fdprice._inputs._batch import Rows
from fdprice._inputs._checks import Floats

_MAX_NAMED_LINES = 5


@dataclass
class Total:
    """The sums over the rows of one underlying. A NaN among the terms makes a sum NaN."""

    underlying: str
    sums: Floats
    problem_count: int = 0
    problem_lines: list[int] = field(default_factory=list)

    @property
    def status(self) -> str:
        if not self.problem_count:
            return "ok"
        other_count = self.problem_count - len(self.problem_lines)
        lines = ", ".join(map(str, self.problem_lines))
        others = f" and {other_count:,} more" * bool(other_count)
        return f"see line{'s' * (self.problem_count > 1)} {lines}{others}"


class Totals:
    """`is_error[i]` says whether column i is an error, which the quantity's magnitude scales.

    Without `by_underlying`, every row counts in one total.
    """

    def __init__(self, is_error: Sequence[bool], by_underlying: bool = True) -> None:
        self._is_error, self._by_underlying = np.array(is_error, bool), by_underlying
        self._totals: dict[str, Total] = {}

    def list_totals(self) -> list[Total]:
        return list(self._totals.values())

    def _find_total(self, underlying: str) -> Total:
        name = underlying.strip() if self._by_underlying else ""
        if (key := normalize_cell(name)) not in self._totals:
            self._totals[key] = Total(name, np.zeros(len(self._is_error)))
        return self._totals[key]

    def add_rows(self, page: TradePage, rows: Rows, results: Floats) -> None:
        """Adds `results`, for one contract of each of `rows`, shaped (column, row)."""
        assert page.holdings is not None
        quantities = page.holdings.quantities[rows]
        terms = results * np.where(self._is_error[:, None], np.abs(quantities), quantities)
        names, indices = page.holdings.underlyings.take(rows).find_distinct()
        sums = np.zeros((len(names), len(terms)))
        np.add.at(sums, indices, terms.T)
        for name, row_sums in zip(names, sums, strict=True):
            self._find_total(name).sums += row_sums

    def add_problems(self, page: TradePage) -> None:
        """Records, in its total's status, each row of `page` that has a problem."""
        assert page.holdings is not None
        for row in sorted({*page.problems, *page.holdings.problems}):
            total = self._find_total(page.holdings.underlyings[row])
            total.problem_count += 1
            if total.problem_count <= _MAX_NAMED_LINES:
                total.problem_lines.append(int(page.lines[row]))
