"""Reads the quotes of one underlying on one day, for fitting a smile."""

from collections import Counter, defaultdict
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from fdprice._files._quotes._columns import BOOK
from fdprice._files._quotes._options import OptionPage, OptionTable
from fdprice._files._quotes._reader_options import ReaderOptions
from fdprice._files._quotes._timestamps import Timestamps
from fdprice._files._source import Listener, Source, open_source
from fdprice._files._spool import Spool
from fdprice._inputs._checks import Floats
from fdprice.contracts._vanilla import Vanilla

_MARKET = ("spot", "rate", "dividend_yield", "price", "vol")
_NUMBERS = ("kind", "strike", "expiry", "exercise", *_MARKET, "bid", "ask")
# The spot may vary by this fraction while a chain is recorded.
_MAX_SPOT_DRIFT = 0.005
_MAX_NAMES_LISTED = 4


class QuoteChain(NamedTuple):
    source: Source
    options: Vanilla
    columns: dict[str, Floats]
    """`line`, `price` or `vol`, and any of `spot`, `rate`, `dividend_yield`, `bid` and `ask`."""
    underlying: str
    start: tuple[float, float]
    """The day and the zone that dates count from, as `DividendFile.get_schedule` takes them."""

    @property
    def as_of(self) -> date | None:
        return Timestamps(*np.array([self.start]).T).get_timestamp(0)


def read_chain(file: str, reader_options: ReaderOptions, listener: Listener) -> QuoteChain:
    """Read `file`, dropping the rows with no usable quote, and report their number."""
    parts, names, dropped = defaultdict(list), set(), Counter[str]()
    unreadable: list[str] = []
    with Spool[Any]() as spool:
        with open_source(file, reader_options.encoding, listener) as source:
            table = OptionTable(
                source, reader_options, spool, (), (*_MARKET, "underlying", "quote_date")
            )
        for page in table.iter_pages():
            reasons = _find_drop_reasons(page)
            kept = reasons == ""
            dropped.update(reasons[~kept].tolist())
            for row in np.flatnonzero(reasons == "unreadable")[:1].tolist():
                unreadable.append(
                    f"line {page.parsed.raw_page.lines[row]}, {page.parsed.problems[row]}"
                )
            numeric = {name: page.columns[name] for name in _NUMBERS if name in page.columns}
            timestamps = {"day": page.starts.days, "zone": page.starts.zones}
            for name, values in {
                **numeric,
                **timestamps,
                "line": page.parsed.raw_page.lines,
            }.items():
                parts[name].append(np.asarray(values)[kept])
            if table.table.has_field("underlying"):
                texts, indices = table.table.get_cells(
                    page.parsed.raw_page, "underlying"
                ).find_distinct()
                names |= {texts[i].strip().upper() for i in np.unique(indices[kept])} - {""}

    columns = {name: np.concatenate(values) for name, values in parts.items()}
    count = len(columns.get("line", ()))
    if dropped:
        listed = ", ".join(f"{n:,} {reason}" for reason, n in dropped.most_common())
        source.report_note(
            f"dropped {dropped.total():,} of {count + dropped.total():,} quotes: {listed}"
        )
    for problem in unreadable[:1]:
        source.report_note(f"the first that is unreadable: {problem}")
    if not count:
        raise ValueError(f"{source.name}: too few quotes: it has none that can be used")
    days, zones = columns.pop("day"), columns.pop("zone")
    _require_one_market(
        source, sorted(names), len(np.unique(np.floor(days[np.isfinite(days)]))), columns
    )

    def pop_choices(name: str) -> Any:
        indices = np.nan_to_num(columns.pop(name, np.zeros(count))).astype(int)
        return np.array([*BOOK[name].choices])[indices]

    options = Vanilla(
        pop_choices("kind"), columns.pop("strike"), columns.pop("expiry"), pop_choices("exercise")
    )
    return QuoteChain(
        source, options, columns, min(names, default="", key=len), (days[0], zones[0])
    )


def _find_drop_reasons(page: OptionPage) -> Any:
    """Return for each row the reason to drop it, or an empty string."""
    columns = page.columns
    reasons = np.full(len(page.parsed), "", dtype=object)
    reasons[list(page.parsed.problems)] = "unreadable"
    reasons[columns["expiry"] <= 0] = "expired"
    quoted = next(name for name in ("price", "vol") if name in columns)
    for name in columns.keys() & {quoted, "bid", "ask"}:
        is_needed = name == quoted or not page.parsed.table.has_field("price")
        blank = (
            page.parsed.table.has_field(name)
            and page.parsed.table.get_cells(page.parsed.raw_page, name).find_blank()
        )
        # A zero bid is still a spread, which bounds the price from above.
        is_zero = (columns[name] == 0) & (name != "bid")
        reasons[is_zero | (blank & is_needed)] = "empty"
    if "bid" in columns and "ask" in columns:
        reasons[(columns["bid"] > columns["ask"]) & (columns["ask"] > 0)] = "crossed"
    return reasons


def _require_one_market(
    source: Source, names: list[str], days: int, columns: dict[str, Floats]
) -> None:
    def build_error(detail: str) -> ValueError:
        return ValueError(f"{source.name}: a smile is of one underlying on one day, but {detail}")

    spots = columns.get("spot", np.empty(0))
    is_steady = len(spots) > 0 and spots.max() <= (1 + _MAX_SPOT_DRIFT) * spots.min()
    # An index's weekly options have a suffix, such as SPXW for SPX and NDXP for NDX.
    is_one_index = is_steady and all(x.removeprefix(names[0]) in ("W", "P") for x in names[1:])
    if len(names) > 1 and not is_one_index:
        more = " and others" * (len(names) > _MAX_NAMES_LISTED)
        raise build_error(
            f"it has several underlyings: {', '.join(names[:_MAX_NAMES_LISTED])}{more}"
        )
    if days > 1:
        raise build_error(f"it has {days} quote dates")
    if len(spots) and not is_steady:
        # For options on futures, each expiry of one named underlying has its own spot.
        _, first_indices, indices = np.unique(
            columns["expiry"], return_index=True, return_inverse=True
        )
        if not names or np.abs(spots / spots[first_indices][indices] - 1).max() > _MAX_SPOT_DRIFT:
            raise build_error(f"its spot runs from {spots.min():g} to {spots.max():g}")
