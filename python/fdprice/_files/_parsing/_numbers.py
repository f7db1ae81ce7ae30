"""Parsing of numbers with grouping separators, currencies and units."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple


class ParsedNumber(NamedTuple):
    """A number's value under each decimal separator, or NaN where that separator is invalid."""

    point_value: float
    comma_value: float
    unit: str


_CURRENCY = r"(?:[$€£¥₹]|us\$|usd|eur|gbp|jpy|chf|cad|aud|inr|rs\.?)?"
_NUMBER = re.compile(
    rf"(?P<open>\()? ?(?P<sign>[-+]?) ?{_CURRENCY} ?(?P<inner_sign>-?)"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<exponent>e[-+]?\d+)?(?P<last_sign>-?)"
    rf" ?{_CURRENCY}(?P<unit>%|[a-z]*) ?(?(open)\))"
)
_LOOKALIKES = str.maketrans("\u2212\u2013\u2010\u2019", "---'", "\u200b\u200e\u200f\ufeff")
_MAX_LENGTH = 100


def _compile_number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    # Groups of three, or of two in India, all with the same separator.
    grouped = rf"[1-9]\d{{0,2}}([{separator}' ])(?:\d{{2,3}}\1)*\d{{3}}"
    return re.compile(rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+")


_WITH_POINT, _WITH_COMMA = _compile_number_pattern(".", ","), _compile_number_pattern(",", ".")


def normalize_cell(cell: str) -> str:
    """Normalize case, whitespace and signs, and strip Excel's text markers, such as ="..."."""
    text = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    return " ".join(text.split()).removeprefix('="').strip("\"' ").casefold()


def parse_number(text: str) -> ParsedNumber | None:
    """Parse `text`, a result of `normalize_cell`. Return None if it is not a number."""
    match = _NUMBER.fullmatch(text) if len(text) <= _MAX_LENGTH else None
    if match is None:
        return None
    signs = [match[name] for name in ("open", "sign", "inner_sign", "last_sign") if match[name]]
    if len(signs) > 1:
        return None
    sign = "-" if signs and signs != ["+"] else ""

    def parse_digits(pattern: re.Pattern[str], mark: str) -> float:
        if not pattern.fullmatch(match["digits"]):
            return math.nan
        digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
        return float(sign + digits + (match["exponent"] or ""))

    point_value, comma_value = parse_digits(_WITH_POINT, "."), parse_digits(_WITH_COMMA, ",")
    if math.isnan(point_value) and math.isnan(comma_value):
        return None
    return ParsedNumber(point_value, comma_value, match["unit"])


def parse_smallest_values(cells: Iterable[str]) -> list[float]:
    """Return the smaller interpretation of each cell, or NaN. For heuristics on a sample."""
    parsed = (parse_number(normalize_cell(cell)) for cell in cells)
    return [min(filter(math.isfinite, x[:2]), default=math.nan) if x else math.nan for x in parsed]
