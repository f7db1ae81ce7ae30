"""Parsing of an option's terms from its exchange or broker symbol, or its description."""

import re
from datetime import time
from typing import NamedTuple

from fdprice._files._parsing import _roots
from fdprice._files._parsing._dates import split_off_date
from fdprice._files._tables._cells import ExactNumber

_ROOT = r"(?:[A-Z]+:|[-.+])?(?P<root>[A-Z0-9][A-Z0-9./_]*?)"
_KIND = r"(?P<kind>CALL|PUT|CE|PE|C|P)"
_STRIKE = r"(?P<strike>\d+(?:[.D]\d+)?)"
_EXPIRY = r"(?P<expiry>\d\d?[A-Z]{3}\d\d(?:\d\d)?|\d\d?/\d\d?/\d\d(?:\d\d)?|\d{6}|\d{8})"
_COUNTRY = r"(?: (?P<country>[A-Z]{2}))?"
_FORMS = (
    # The OCC's, whose strike is in thousandths, and the brokers' short form of it.
    re.compile(rf"{_ROOT}[ _]*(?P<expiry>\d{{6}})(?P<kind>[CP])(?:(?P<milli>\d{{8}})|{_STRIKE})"),
    # With dashes, as on cryptocurrency exchanges: BTC-18APR25-90000-C, ETH-USD-250418-2000-P-USDT.
    re.compile(rf"{_ROOT}(?:-[A-Z]+)?-{_EXPIRY}-{_STRIKE}-{_KIND}(?:-[A-Z]+)?"),
    # With spaces: ACME 18APR25 400 C, ACME US 04/18/25 C400 Equity.
    re.compile(rf"{_ROOT}{_COUNTRY} +{_EXPIRY} +\$?{_STRIKE} ?{_KIND}"),
    re.compile(rf"{_ROOT}{_COUNTRY} +{_EXPIRY} +{_KIND} ?{_STRIKE}(?: EQUITY| INDEX)?"),
)
_MAX_LENGTH, _MAX_DESCRIPTION_LENGTH = 60, 120
_ADJUSTED_ROOT = re.compile(r"[A-Z.]+\d")
_STABLECOIN = re.compile(r"[-_]USD[CT]\b")
_STRIKE_WITH_KIND = re.compile(rf"\$?(?P<strike>\d[\d,.]*) ?{_KIND}?")
_KIND_WORD = re.compile(r"(?:CALL|PUT)S?|CE|PE|C|P")
_BRACKETED = re.compile(r"\(([^()]*)\)")
# Rejects most cells that are no description, at little cost: numbers, dates and names.
_SEVERAL_WORDS = re.compile(r"(?=.*\d.* .*\d).*(?:[A-Z]| .* )")


class Symbol(NamedTuple):
    """Each term is the text that a cell would hold, or empty if the symbol does not give it."""

    underlying: str
    kind: str
    strike: str
    expiry: str
    exercise: str = ""
    settlement_time: time | None = None
    """With no zone, it is in `US_TIME_ZONE`."""
    is_adjusted: bool = False
    """Whether a corporate action has changed what the option delivers."""
    is_crypto: bool = False
    is_in_stablecoin: bool = False
    """Whether the premium is in cash, on an exchange that quotes others in the coin."""


def parse_symbol(cell: str) -> Symbol | None:
    text = " ".join(cell.upper().split())
    if len(text) > _MAX_LENGTH:
        return None
    for form in _FORMS:
        if match := form.fullmatch(text):
            break
    else:
        return None
    root, expiry = match["root"], match["expiry"]
    country = match.groupdict().get("country") or ("US" if "/" in expiry else None)
    strike = match["strike"] or f"{int(match['milli']) / 1000:.15g}"
    if "/" in expiry:  # US format: month/day/year
        month, day, year = expiry.split("/")
        expiry = f"{year[-2:]}{month:0>2}{day:0>2}"
    if expiry.isdigit():
        expiry = f"20{expiry[-6:-4]}-{expiry[-4:-2]}-{expiry[-2:]}"
    terms = root, _name_kind(match["kind"]), ExactNumber(strike.replace("D", ".")), expiry
    if form is _FORMS[1]:
        is_in_stablecoin = bool(_STABLECOIN.search(text))
        if is_in_stablecoin or root in _roots.COINS:
            return Symbol(*terms, "", _roots.CRYPTO_SETTLEMENT_TIME, False, True, is_in_stablecoin)
    elif form is _FORMS[0] or country == "US":
        conventions = _roots.get_us_exercise(root), _roots.get_us_settlement_time(root)
        return Symbol(*terms, *conventions, bool(_ADJUSTED_ROOT.fullmatch(root)))
    return Symbol(*terms)


def parse_strike_with_kind(cell: str) -> Symbol | None:
    """Parse a strike such as 19.50C."""
    match = _STRIKE_WITH_KIND.fullmatch(" ".join(cell[:_MAX_LENGTH].upper().split()))
    if match is None or not match["kind"]:
        return None
    return Symbol("", _name_kind(match["kind"]), match["strike"], "")


def parse_description(cell: str) -> Symbol | None:
    """Parse words that hold one date and one number, and perhaps a kind and an underlying, such as
    "ACME Apr 17 2026 60.00 Call". What is in brackets is ignored, unless it is a symbol."""
    text = " ".join(cell.upper().split())
    if len(text) > _MAX_DESCRIPTION_LENGTH or not _SEVERAL_WORDS.match(text):
        return None
    if symbol := next(filter(None, map(parse_symbol, _BRACKETED.findall(text))), None):
        return symbol
    if (found := split_off_date(_BRACKETED.sub(" ", text))) is None:
        return None
    expiry, words = found
    numbers = list(filter(None, map(_STRIKE_WITH_KIND.fullmatch, words)))
    if len(numbers) != 1:
        return None
    words.remove(numbers[0][0])
    # Take the last, since C is also a ticker.
    kinds = [x for x in (*words, numbers[0]["kind"] or "") if _KIND_WORD.fullmatch(x)][-1:]
    names = [word for word in words if not _KIND_WORD.fullmatch(word)]
    kind = _name_kind(kinds[0]) if kinds else ""
    return Symbol("".join(names[:1]), kind, numbers[0]["strike"], expiry)


def _name_kind(word: str) -> str:
    return "call" if word[0] == "C" else "put"
