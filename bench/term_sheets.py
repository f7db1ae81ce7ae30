"""Draws term sheets on real dates, and stores QuantLib's schedules and prices for the tests.

    python bench/term_sheets.py

It rewrites tests/python/data/term_sheets.json, which tests/python/contracts/test_quantlib.py reads.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import QuantLib as ql

FILE = Path(__file__).resolve().parents[1] / "tests" / "python" / "data" / "term_sheets.json"
CALENDAR = ql.TARGET()
ACTUAL_365 = ql.Actual365Fixed()
FIRST_DAY, LAST_DAY = ql.Date(1, 1, 2020), ql.Date(31, 12, 2042)
RATE, PROJECTION, KAPPA, SIGMA = 0.035, 0.038, 0.04, 0.011
ROLLS = {
    "unadjusted": ql.Unadjusted,
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
}
DAY_COUNTS = {
    "actual/365": ACTUAL_365,
    "actual/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "actual/actual": ql.ActualActual(ql.ActualActual.ISMA),
}
RNG = np.random.default_rng(1990)


def choose_one(*choices: Any) -> Any:
    return choices[RNG.integers(len(choices))]


def build_curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, ACTUAL_365))


def generate_dates(years: int) -> tuple[Any, Any]:
    """A start and an end. A third of the ends are near a month's end, and half the starts stubs."""
    end = ql.Date(1, 1, 2026 + years) + int(RNG.integers(4 * 365))
    end = choose_one(
        end, end, end, end, ql.Date.endOfMonth(end), ql.Date.endOfMonth(end) - choose_one(1, 2)
    )
    return end - ql.Period(years, ql.Years) + choose_one(0, int(RNG.integers(10, 80))), end


def generate_leg(end: Any, rolls: list[str], day_counts: list[str]) -> dict[str, Any]:
    return {
        "frequency": choose_one(1, 2, 2, 4, 12),
        "day_count": choose_one(*day_counts),
        "roll": choose_one(*rolls),
        "end_of_month": bool(ql.Date.isEndOfMonth(end)) and choose_one(True, True, False),
    }


def build_schedule(start: Any, end: Any, leg: dict[str, Any], roll: str) -> Any:
    tenor = ql.Period(12 // leg["frequency"], ql.Months)
    rule = ql.DateGeneration.Backward
    plain = ql.Schedule(
        start,
        end,
        tenor,
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        rule,
        leg["end_of_month"],
    )
    if roll == "unadjusted":
        return plain
    return ql.Schedule(
        start, end, tenor, CALENDAR, ROLLS[roll], ROLLS[roll], rule, leg["end_of_month"]
    )


def set_today(days: list[Any], start: Any) -> Any:
    """Before the start, or within a few days of a payment, or anywhere in between."""
    near = choose_one(*days[:-1], days[0]) + int(RNG.integers(-2, 3))
    today = choose_one(
        start - int(RNG.integers(5, 300)), near, near, days[0] + int(RNG.integers(20, 300))
    )
    ql.Settings.instance().evaluationDate = today
    return today


def generate_bond() -> dict[str, Any]:
    start, end = generate_dates(choose_one(2, 3, 4))
    leg = generate_leg(end, list(ROLLS), list(DAY_COUNTS))
    dates = build_schedule(start, end, leg, "unadjusted")
    theirs = ql.FixedRateBond(
        0,
        100,
        dates,
        [0.05],
        DAY_COUNTS[leg["day_count"]],
        ROLLS[leg["roll"]],
        100,
        ql.Date(),
        CALENDAR,
    )
    flows = list(theirs.cashflows())
    today = set_today([flow.date() for flow in flows[:-1]], start)
    return {
        "today": today.ISO(),
        "issue": start.ISO(),
        "maturity": end.ISO(),
        "schedule": leg,
        "payments": [flow.date().ISO() for flow in flows],
        "amounts": [round(flow.amount(), 10) for flow in flows],
        "dirty": ql.CashFlows.npv(flows, build_curve(RATE), False, today, today),
        "accrued": ql.CashFlows.accruedAmount(flows, False, today),
    }


def build_index(leg: dict[str, Any], rate: float) -> Any:
    tenor, count = ql.Period(12 // leg["frequency"], ql.Months), DAY_COUNTS[leg["day_count"]]
    return ql.IborIndex(
        "rate",
        tenor,
        0,
        ql.EURCurrency(),
        CALENDAR,
        ROLLS[leg["roll"]],
        False,
        count,
        build_curve(rate),
    )


def generate_swap_terms(years: int) -> tuple[dict[str, Any], Any, Any]:
    start, end = generate_dates(years)
    fixed = generate_leg(end, list(ROLLS)[1:], list(DAY_COUNTS)[:4])
    floating = generate_leg(end, [fixed["roll"]], list(DAY_COUNTS)[:2])
    floating["end_of_month"] = fixed["end_of_month"]
    floating["frequency"] = max(floating["frequency"], fixed["frequency"])
    payer, index = choose_one(True, False), build_index(floating, PROJECTION)
    theirs = ql.VanillaSwap(
        ql.Swap.Payer if payer else ql.Swap.Receiver,
        100,
        build_schedule(start, end, fixed, fixed["roll"]),
        0.04,
        DAY_COUNTS[fixed["day_count"]],
        build_schedule(start, end, floating, floating["roll"]),
        index,
        0,
        DAY_COUNTS[floating["day_count"]],
    )
    sheet = {"start": start.ISO(), "end": end.ISO(), "payer": payer}
    return sheet | {"schedule": fixed, "floating": floating}, theirs, index


def generate_swap() -> dict[str, Any]:
    sheet, theirs, index = generate_swap_terms(choose_one(2, 3, 4))
    today = set_today([flow.date() for flow in theirs.floatingLeg()], theirs.startDate())
    index.clearFixings()
    for day in theirs.floatingSchedule():
        if day <= today:
            index.addFixing(day, 0.031)
    theirs.setPricingEngine(ql.DiscountingSwapEngine(build_curve(RATE), False))
    payments = [[flow.date().ISO() for flow in theirs.leg(i)] for i in (0, 1)]
    return sheet | {"today": today.ISO(), "payments": payments, "value": theirs.NPV()}


def generate_cap() -> dict[str, Any]:
    start, end = generate_dates(choose_one(3, 7))
    leg = generate_leg(end, list(ROLLS)[1:], list(DAY_COUNTS)[:2])
    ql.Settings.instance().evaluationDate = today = start - int(RNG.integers(10, 400))
    index, kind = build_index(leg, RATE), choose_one("Cap", "Floor")
    index.clearFixings()
    theirs = getattr(ql, kind)(
        ql.IborLeg([100], build_schedule(start, end, leg, leg["roll"]), index), [0.036]
    )
    theirs.setPricingEngine(
        ql.AnalyticCapFloorEngine(ql.HullWhite(build_curve(RATE), KAPPA, SIGMA))
    )
    sheet = {"kind": kind, "today": today.ISO(), "start": start.ISO(), "end": end.ISO()}
    return sheet | {"schedule": leg, "value": theirs.NPV()}


def generate_bermudan() -> dict[str, Any]:
    sheet, underlying, index = generate_swap_terms(choose_one(3, 5))
    index.clearFixings()
    today = underlying.startDate() + choose_one(-300, -60, 200)
    ql.Settings.instance().evaluationDate = today
    notice, starts = choose_one(0, 2, 5, 30), list(underlying.fixedSchedule())[:-1]
    deadlines = [CALENDAR.advance(day, -notice, ql.Days) for day in starts]
    # The engine enters whatever starts after the deadline, so each must skip no other start.
    floating_starts = list(underlying.floatingSchedule())
    if any(a <= day < b for a, b in zip(deadlines, starts, strict=True) for day in floating_starts):
        return generate_bermudan()
    theirs = ql.Swaption(underlying, ql.BermudanExercise([day for day in deadlines if day > today]))
    model = ql.HullWhite(build_curve(RATE), KAPPA, SIGMA)
    theirs.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 1000, 1000, 0, 1e-8))
    return sheet | {"today": today.ISO(), "notice": notice, "value": theirs.NPV()}


def generate_sinking_bond() -> dict[str, Any]:
    """A step-up coupon, a sinking fund, and a first period that is long half of the time."""
    end = ql.Date(1, 1, 2030) + int(RNG.integers(4 * 365))
    leg = generate_leg(end, list(ROLLS), ["30/360 US", "30E/360 ISDA", "actual/actual ISDA"])
    # QuantLib applies the February rules of 30/360 US to every bond, and SIFMA only at month ends.
    if leg["day_count"] == "30/360 US" or choose_one(True, False):
        end, leg["end_of_month"] = ql.Date.endOfMonth(end), True
    start = end - ql.Period(4, ql.Years) + int(RNG.integers(5, 25))
    unrolled = list(build_schedule(start, end, leg, "unadjusted"))
    del unrolled[1 : choose_one(1, 2)]
    leg["adjust_accrual"] = choose_one(False, False, True)
    roll, count = ROLLS[leg["roll"]], len(unrolled) - 1
    edges = [CALENDAR.adjust(day, roll) if leg["adjust_accrual"] else day for day in unrolled]
    day_count = {
        "30/360 US": ql.Thirty360(ql.Thirty360.USA),
        "30E/360 ISDA": ql.Thirty360(ql.Thirty360.ISDA, edges[-1]),
        "actual/actual ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    }[leg["day_count"]]
    step, sink = (int(x) for x in RNG.integers(1, count, 2))
    coupons = ql.FixedRateLeg(
        ql.Schedule(edges, CALENDAR, roll),
        day_count,
        [100] * sink + [70] * (count - sink),
        [0.04] * step + [0.055] * (count - step),
        roll,
    )
    theirs = ql.Bond(0, CALENDAR, edges[0], coupons)
    flows = list(theirs.cashflows())
    today = max(set_today([flow.date() for flow in coupons], start), edges[0])
    ql.Settings.instance().evaluationDate = today
    sheet = {
        "today": today.ISO(),
        "issue": start.ISO(),
        "first_coupon": unrolled[1].ISO(),
        "maturity": end.ISO(),
        "step": unrolled[step].ISO(),
        "redemption": unrolled[sink].ISO(),
        "schedule": leg,
        "dirty": ql.CashFlows.npv(flows, build_curve(RATE), False, today, today),
        "accrued": ql.CashFlows.accruedAmount(flows, False, today),
    }
    if leg["roll"] == "unadjusted":
        compounding = day_count, ql.Compounded, leg["frequency"], False, today, today, 1e-12
        sheet["yield"] = ql.CashFlows.yieldRate(flows, sheet["dirty"], *compounding)
    return sheet


def compute_fixing(day: Any) -> float:
    """The overnight rate of `day`, which the tests compute too."""
    return 0.03 + 1e-4 * day.dayOfMonth()


def generate_overnight_swap() -> dict[str, Any]:
    """An amortising swap with a spread and a payment lag, which is usually seasoned."""
    start, end = generate_dates(choose_one(2, 3))
    leg = generate_leg(end, list(ROLLS)[1:], list(DAY_COUNTS)[:2])
    schedule, day_count = build_schedule(start, end, leg, leg["roll"]), DAY_COUNTS[leg["day_count"]]
    index = ql.OvernightIndex(
        "overnight", 0, ql.EURCurrency(), CALENDAR, day_count, build_curve(PROJECTION)
    )
    days, lag = list(schedule), choose_one(0, 1, 2, 5)
    sink = int(RNG.integers(1, len(days) - 1))
    notionals = [100] * sink + [60] * (len(days) - 1 - sink)
    theirs = ql.OvernightIndexedSwap(
        ql.Swap.Payer, notionals, schedule, 0.04, day_count, index, 0.002, lag
    )
    today = set_today(days[1:], days[0])
    index.clearFixings()
    for day in CALENDAR.businessDayList(min(days[0], today - 2), today - 1):
        index.addFixing(day, compute_fixing(day))
    theirs.setPricingEngine(ql.DiscountingSwapEngine(build_curve(RATE), False))
    return {
        "today": today.ISO(),
        "start": start.ISO(),
        "end": end.ISO(),
        "step": days[sink].ISO(),
        "schedule": leg,
        "payment_lag": lag,
        "payments": [flow.date().ISO() for flow in theirs.leg(1)],
        "value": theirs.NPV(),
    }


def generate_amortising_bermudan() -> dict[str, Any]:
    """With a step-up rate and a spread, and exercise some days before each effective date."""
    sheet, plain, index = generate_swap_terms(choose_one(3, 5))
    index.clearFixings()
    ql.Settings.instance().evaluationDate = today = plain.startDate() - choose_one(300, 60)
    fixed, floating = list(plain.fixedSchedule()), list(plain.floatingSchedule())
    step = fixed[RNG.integers(1, len(fixed) - 1)]
    # The engine projects each rate to the index's own maturity, which must be the period's end.
    if step not in floating or list(map(index.maturityDate, floating[:-1])) != floating[1:]:
        return generate_amortising_bermudan()

    def list_levels(days: list[Any], before: float, after: float) -> list[float]:
        return [before if day < step else after for day in days[:-1]]

    underlying = ql.NonstandardSwap(
        plain.type(),
        list_levels(fixed, 100, 60),
        list_levels(floating, 100, 60),
        plain.fixedSchedule(),
        list_levels(fixed, 0.035, 0.045),
        plain.fixedDayCount(),
        plain.floatingSchedule(),
        index,
        list_levels(floating, 1.0, 1.0),
        list_levels(floating, 0.002, 0.002),
        plain.floatingDayCount(),
    )
    pairs = {day - choose_one(2, 9): day for day in fixed[:-1]}
    theirs = ql.NonstandardSwaption(underlying, ql.BermudanExercise(list(pairs)))
    sigma, kappa = ([ql.QuoteHandle(ql.SimpleQuote(x))] for x in (SIGMA, KAPPA))
    model = ql.Gsr(build_curve(RATE), [], sigma, kappa, 12)
    engine = ql.Gaussian1dNonstandardSwaptionEngine(
        model, 256, 7.0, True, False, ql.QuoteHandle(), build_curve(RATE)
    )
    theirs.setPricingEngine(engine)
    exercise = {day.ISO(): effective.ISO() for day, effective in pairs.items()}
    terms = {"today": today.ISO(), "step": step.ISO(), "exercise": exercise}
    return sheet | terms | {"value": theirs.NPV()}


def main() -> None:
    holidays = [day.ISO() for day in CALENDAR.holidayList(FIRST_DAY, LAST_DAY)]
    market = {"rate": RATE, "projection": PROJECTION, "kappa": KAPPA, "sigma": SIGMA}
    lines = [f'"source": "QuantLib {ql.__version__}"', f'"market": {json.dumps(market)}']
    lines.append(f'"holidays": {json.dumps(holidays)}')
    for key, generate, count in (
        ("bonds", generate_bond, 60),
        ("swaps", generate_swap, 40),
        ("caps", generate_cap, 10),
        ("bermudans", generate_bermudan, 10),
        ("sinking_bonds", generate_sinking_bond, 40),
        ("overnight_swaps", generate_overnight_swap, 30),
        ("amortising_bermudans", generate_amortising_bermudan, 6),
    ):
        rows = ",\n".join(json.dumps(generate()) for _ in range(count))
        lines.append(f'"{key}": [\n{rows}\n]')
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
