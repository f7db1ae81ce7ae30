"""Parsing of dates and times in their common formats."""

import re
from datetime import UTC, datetime, time, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_COMPACT = re.compile(r"((?:19|2\d)\d\d)(\d\d)(\d\d)")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})"
_YEAR, _SEPARATOR = r"'?(?P<year>\d\d|\d{4})", r"[-/., ]"
_NAMED = (
    re.compile(rf"{_DAY}{_SEPARATOR}*(?:of )?{_MONTH}{_SEPARATOR}*{_YEAR}"),
    re.compile(rf"{_MONTH}{_SEPARATOR}*{_DAY}{_SEPARATOR}+{_YEAR}"),
    re.compile(rf"(?P<year>\d{{4}}){_SEPARATOR}*{_MONTH}{_SEPARATOR}*{_DAY}"),
)
_MAX_LENGTH = 100
_WORD = re.compile(r"[^\s;:=()\[\]|,]+(?:,\d{3}(?!\d)[\d.]*)*")
_MONTH_NAME = re.compile("|".join(month[:3] for month in _MONTHS.split()), re.IGNORECASE)
_MAX_DATE_WORDS = 3


def parse_date(text: str, order: str | None) -> tuple[datetime | None, datetime | None] | None:
    """Return the day-first and month-first interpretations of `text`, or None if it is no date.

    An invalid interpretation is None. The two are equal if the format or `order` is decisive.
    """
    text = _WEEKDAY.sub("", text[:_MAX_LENGTH].strip().lower())
    clock = _CLOCK.search(text)
    text = text[: clock.start()] if clock else text
    interpretations = _split_date(text, order)
    if interpretations is None:
        return None
    return _build_datetime(interpretations[0], clock), _build_datetime(interpretations[-1], clock)


def split_off_date(text: str) -> tuple[str, list[str]] | None:
    """Return the first date in `text` and the other words, or None if it has no date."""
    words = _WORD.findall(text)
    for start, word in enumerate(words):
        for end in range(min(start + _MAX_DATE_WORDS, len(words)), start, -1):
            phrase = " ".join(words[start:end]) if end > start + 1 else word
            # Numbers that only spaces separate are more likely strikes and prices than a date.
            is_plausible = end == start + 1 or _MONTH_NAME.search(phrase)
            if is_plausible and any(parse_date(phrase, None) or ()):
                return phrase, words[:start] + words[end:]
    return None


def parse_time(text: str) -> time | None:
    """Parse a time of day such as 16:00, 4pm, 08:00Z or 16:00 America/New_York, or return None."""
    clock, _, zone_name = text.strip().rpartition(" ")
    if "/" not in zone_name:
        clock, zone_name = text.strip(), ""
    clock = re.sub(r"^(\d\d?)(?= ?[ap]m)", r"\1:00", clock.lower())
    match = _CLOCK.fullmatch(f" {clock}")
    if match is None or (timestamp := _build_datetime(("2000", "1", "1"), match)) is None:
        return None
    try:
        return timestamp.timetz().replace(
            tzinfo=ZoneInfo(zone_name) if zone_name else timestamp.tzinfo
        )
    except KeyError, ValueError, OSError:  # unknown time zone
        return None


def _split_date(text: str, order: str | None) -> list[tuple[str, str, str]] | None:
    if match := _COMPACT.fullmatch(text):
        return [(match[1], match[2], match[3])]
    if match := _NUMERIC.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) == 4 or (order == "ymd" and len(c) <= 2):
            return [(a, b, c)]
        if len(c) not in (2, 4):
            return None
        interpretations = {"dmy": (c, b, a), "mdy": (c, a, b)}
        return (
            [interpretations[order]] if order in interpretations else list(interpretations.values())
        )
    for pattern in _NAMED:
        if match := pattern.fullmatch(text):
            for number, month in enumerate(_MONTHS.split(), 1):
                if month.startswith(match["month"]):
                    return [(match["year"], str(number), match["day"])]
    return None


def _build_datetime(parts: tuple[str, str, str], clock: Any) -> datetime | None:
    year, month, day = map(int, parts)
    try:
        midnight = datetime(year + 2000 * (len(parts[0]) == 2), month, day)
        if clock is None:
            return midnight
        hour, second = int(clock["hour"]), float(clock["second"] or 0)
        if clock["half"]:
            hour = hour % 12 + 12 * (clock["half"] == "pm")
        timestamp = midnight.replace(hour=hour, minute=int(clock["minute"])) + timedelta(
            seconds=second
        )
        return timestamp.replace(tzinfo=_parse_zone(clock["zone"])) if clock["zone"] else timestamp
    except ValueError, OverflowError:
        return None


def _parse_zone(text: str) -> timezone:
    if text.isalpha():
        return UTC
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[3:].lstrip(":") or 0))
    return timezone(-offset if text[0] == "-" else offset)
