"""A published table, the function that recomputes it, and the expected agreement."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fdprice._inputs._checks import Number
from fdprice._inputs._exports import set_public_module
from fdprice._results._table import Table

type Row = dict[str, Any]


class Claim(NamedTuple):
    """Asserts that `column` is within `distance` of the printed value, in rows matching `where`."""

    column: str
    distance: float
    where: Mapping[str, Any] = {}

    def measure_distance(self, rows: Sequence[Row]) -> float:
        chosen = [row for row in rows if self.where.items() <= row.items()]
        gaps = [abs(row[self.column] - row["printed"]) for row in chosen]
        return math.inf if any(map(math.isnan, gaps)) else float(max(gaps))

    def format_outcome(self, gap: float) -> str:
        scope = " and ".join(f"{name} is {entry}" for name, entry in self.where.items())
        where = f" where {scope}" if scope else ""
        outcome = "within" if gap <= self.distance else "NOT within"
        return f"Largest |{self.column} - printed|{where}: {gap:.2g}, {outcome} {self.distance:g}."


@set_public_module
class Comparison(Table):
    """A `Table` of our numbers beside the printed ones. `agrees` is whether they are as close as
    its note says that they should be."""

    agrees: bool


@dataclass(frozen=True)
class PublishedTable:
    name: str
    title: str
    compute: Callable[[], Iterator[Row]]
    rows: int
    """The number of rows that `compute` yields."""
    decimals: int
    """The number of decimals in the published table."""
    claims: Sequence[Claim]
    note: str
    formats: Mapping[str, str] = field(default_factory=dict)

    def compare_rows(self, rows: Sequence[Row]) -> Comparison:
        gaps = [(claim, claim.measure_distance(rows)) for claim in self.claims]
        ours = f".{self.decimals + 1}f"
        values = {"printed": f".{self.decimals}f", "ours": ours, "converged": ours}
        comparison = Comparison(
            {name: [row[name] for row in rows] for name in rows[0]},
            title=f"{self.name}: {self.title}",
            note="\n".join([self.note, *(claim.format_outcome(gap) for claim, gap in gaps)]),
            formats=dict.fromkeys(rows[0], "g") | values | dict(self.formats),
        )
        comparison.agrees = all(gap <= claim.distance for claim, gap in gaps)
        return comparison


def build_row(printed: float, ours: Number, converged: Number) -> Row:
    return {"printed": float(printed), "ours": float(ours), "converged": float(converged)}


def extrapolate_limit(coarse: Any, fine: Any, gain: float) -> Any:
    """Return the limit of two values, if the error of `coarse` is `gain` times that of `fine`."""
    return fine + (fine - coarse) / (gain - 1)


def build_sample_times(count: int) -> list[float]:
    """Return `count` equally spaced times over a year, including expiry and excluding today."""
    return [i / count for i in range(1, count + 1)]
