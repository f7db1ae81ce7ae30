"""The schemas of books and dividend files, with the synonyms of each column name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    value_type: str
    """One of "choice", "name", "money", "percentage", "amount" (money or a percentage), "date",
    "time_of_day", or "time" (a date, or the time to one)."""
    synonyms: str
    """In lower case and without spaces, and with `ABBREVIATIONS` written out."""
    weak_synonyms: str = ""
    """These match only if no other column matches better, and the cells have the right type."""
    choices: tuple[str, ...] = ()
    default: str | None = None
    rule: str | None = None
    max_bare: float = math.inf
    """A larger number with no unit is probably in another unit, and is reported as ambiguous."""
    max_bare_with_percents: float = math.inf
    """The same limit, in a file that has another column in percent."""


type Schema = Mapping[str, Column]

_UNDERLYING = Column(
    "name",
    "underlyingsymbol underlyingticker underlyingname root",
    "ticker symbol asset name",
    default="",
)
BOOK: Schema = frozendict(
    {
        "kind": Column(
            "choice",
            "optiontype opttype optiontyp optionkind callput putcall callorput putorcall cp pc "
            "cpflag pcflag callputflag putcallflag right",
            "type flag option side contracttype instrumenttype iscall isput call put",
            choices=("call", "put"),
        ),
        "spot": Column(
            "money",
            "spotprice underlyingprice underlyinglast underlyingspot underlyingmid underlyingvalue "
            "underlyingclose underlyingassetprice stockpriceclose stockprice "
            "shareprice assetprice undprice s0",
            "s stock indexprice indexlevel",
            rule="positive",
        ),
        "strike": Column("money", "strikeprice exerciseprice strikepx", "k x", rule="zero or more"),
        "expiry": Column(
            "time",
            "expiration expirydate expirationdate expdate expires exdate exercisedate maturity "
            "expirytime expirydatetime expirytimestamp expiryunix maturitydate timetoexpiry "
            "timetoexpiration timetomaturity ttm tte yte tenor years yearstoexpiry yearstomaturity "
            "lasttradedateorcontractmonth days dte daysleft daystoexpiry "
            "daystoexpiration daystomaturity",
            "t tau time term exp",
            rule="today or later",
            max_bare=20,
        ),
        "rate": Column(
            "percentage",
            "interestrate interest riskfreerate riskfree riskfreeinterestrate rfr rf discountrate",
            "r ir",
            max_bare=0.3,
            max_bare_with_percents=0.2,
        ),
        "vol": Column(
            "percentage",
            "volatility sigma impliedvol impliedvolatility implvol implvolatility iv ivol",
            "markiv midiv",
            rule="zero or more",
            max_bare=3,
        ),
        "dividend_yield": Column(
            "percentage",
            "divyield divyld dividendyld dividendrate divrate yield",
            "q",
            default="0",
            max_bare=0.3,
            max_bare_with_percents=0.1,
        ),
        "exercise": Column(
            "choice",
            "exercisestyle exercisetype optionstyle style isamerican iseuropean earlyexercise",
            "american european americanflag americanstyle americanexercise",
            choices=("european", "american"),
            default="european",
        ),
        "price": Column(
            "money",
            "quote premium optionprice marketprice mktprice mid midprice midpoint mark markprice",
        ),
        "bid": Column("money", "bidprice", rule="zero or more"),
        "ask": Column("money", "askprice offer offerprice", rule="positive"),
        "last": Column(
            "money",
            "lastprice lastsale lasttrade lasttradeprice lasttradedprice ltp settle settleprice "
            "settlement settlementprice",
            "close closeprice closingprice value",
        ),
        "spot_bid": Column("money", "underlyingbid stockbid", rule="positive"),
        "spot_ask": Column("money", "underlyingask stockask", rule="positive"),
        "quote_date": Column(
            "date",
            "quotedatetime quotetime quotereadtime quoteunixtime quotetimestamp asof asofdate "
            "valuationdate pricingdate datadate snapshotdate snapshottime businessdate",
            "date datetime timestamp time tradedate tradingdate creationtimestamp",
        ),
        "quote_time": Column("time_of_day", "", "time"),
        "underlying": _UNDERLYING,
        "quantity": Column("money", "qty netquantity netqty positionquantity positionqty"),
        "multiplier": Column("money", "contractmultiplier contractsize lotsize", rule="positive"),
    }
)
DIVIDENDS: Schema = frozendict(
    {
        "underlying": _UNDERLYING,
        "date": Column("time", "exdate exdividenddate exdivdate time years days", "t", max_bare=20),
        "amount": Column(
            "amount", "dividend div cash cashamount dividendamount", "value", rule="zero or more"
        ),
    }
)
PERCENTAGES = tuple(name for name, column in BOOK.items() if column.value_type == "percentage")

ABBREVIATIONS = frozendict(
    {
        abbreviation: token
        for token, abbreviations in {
            "date": "dt",
            "expiry": "exp expir expire expires expiration xpry",
            "index": "idx",
            "option": "opt optn",
            "price": "px pr prc pric",
            "stock": "stk",
            "strike": "strk",
            "timestamp": "ts",
            "trade": "trad",
            "type": "typ tp",
            "underlying": "ul und undl undrlyg underlier",
        }.items()
        for abbreviation in abbreviations.split()
    }
)
FILLERS = frozenset({"best", "option", "eod", "active", "current", "utc"})
"""Tokens that, like "price", a column name may add to a synonym, at a lower rank."""

OTHER_TERMS = frozenset(
    "asian averaging barrier bermudan binary borrow digital domestic fixing fixings foreign "  # noqa: SIM905
    "knock knockin knockout lookback monitoring payoff payout quanto rd rebate repo touch".split()
)
"""Tokens in a column name or a cell that indicate a term that a plain call or put lacks."""
