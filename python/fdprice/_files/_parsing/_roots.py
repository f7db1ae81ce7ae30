"""The exercise style and the settlement time that an option's root symbol implies."""

from datetime import UTC, time

# European options on US indexes. Every other root that the OCC clears is American, and expires at
# the close.
_MORNING_INDEXES = frozenset({"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW", "SPESG"})
_CLOSING_INDEXES = frozenset(
    {"SPXW", "SPXPM", "XSP", "NANOS", "NDXP", "XND", "NQX", "RUTW", "MRUT", "XEO", "MXEA", "MXEF"}
)
COINS = frozenset({"BTC", "ETH", "SOL", "XRP", "BNB", "AVAX", "DOGE", "MATIC", "PAXG", "TRX"})
"""The underlyings of Deribit's options."""
CRYPTO_SETTLEMENT_TIME = time(8, tzinfo=UTC)
US_TIME_ZONE = "America/New_York"


def get_us_exercise(root: str) -> str:
    return "european" if root in _MORNING_INDEXES or root in _CLOSING_INDEXES else "american"


def get_us_settlement_time(root: str) -> time:
    """In `US_TIME_ZONE`."""
    return time(9, 30) if root in _MORNING_INDEXES else time(16)
