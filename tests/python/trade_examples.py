"""Examples of every built-in record. `to_time` converts a day count to a date or to years."""

import fdprice as fd
from fdprice import transforms


def build_contracts(to_time):
    call = fd.Vanilla("call", 100, to_time(365))
    quarters = [to_time(day) for day in (91, 182, 273, 365)]
    bond = fd.Bond(to_time(1095), 100, 0.05, 2)
    swap = fd.Swap(to_time(365), to_time(1095), 0.04, 1)
    return [
        call,
        fd.Vanilla(["call", "put"], [[90], [110]], [to_time(73), to_time(365)], "american"),
        fd.Vanilla("put", 100, to_time(365), quarters),
        fd.Digital("put", 95, to_time(146), cash=10),
        fd.Barrier(call, lower=80, upper=fd.Steps(quarters, [130, 135, 140, 145]), rebate=1),
        fd.Barrier(call, lower=90, knock="in", monitoring=quarters),
        fd.NoTouch(to_time(365), lower=80, upper=120),
        fd.OneTouch(to_time(365), upper=120, monitoring=quarters),
        fd.Parisian(call, upper=125, monitoring=quarters, window=2, cumulative=True),
        fd.RangeAccrual(call, lower=90, upper=120, monitoring=quarters),
        fd.Asian("call", None, to_time(365), quarters),
        fd.Asian("put", 100, to_time(365), "continuous", start=to_time(73)),
        fd.Lookback("put", 100, to_time(365), quarters, extreme=95),
        fd.Swing("put", 100, quarters, 3, 1),
        fd.Shout("call", 100, to_time(365)),
        fd.Autocallable(quarters, 100, [105, 100, 95, 90], 70, 0.02, initial=[100, 50]),
        fd.Autocallable(
            quarters,
            100,
            100,
            70,
            0.02,
            coupon_barrier=80,
            memory=True,
            payment_dates=[to_time(day) for day in (98, 189, 280, 372)],
        ),
        fd.ForwardStart("call", 1.1, to_time(73), to_time(365)),
        fd.Cliquet(quarters, -0.05, 0.05, global_floor=0.01),
        fd.TargetRedemptionForward(95, quarters, 20, leverage=2, final="capped", accumulated=5),
        fd.Accumulator(90, quarters, 110),
        fd.Compound("put", 8, to_time(73), call),
        fd.Chooser(to_time(73), call, fd.Vanilla("put", 95, to_time(146), "american")),
        fd.Asian("call", 100, to_time(365), quarters, average="geometric"),
        fd.Basket("call", 0, to_time(365), [1, -1]),
        fd.Rainbow("call", 100, to_time(365), "max", quarters),
        fd.Translated(call, "quanto"),
        bond.replace(calls=[fd.Window(to_time(365), to_time(730), 102)]),
        fd.BondOption("put", 100, to_time(365), bond, "american"),
        fd.Convertible(bond, 1.2),
        fd.Convertible(
            bond.replace(calls=[fd.Window(to_time(365), to_time(730), 100, trigger=130)]), 1
        ),
        fd.Swaption(swap, "bermudan"),
        fd.CreditPut(90, to_time(365), bond, fd.Bond(to_time(730))),
        swap,
        fd.Swaption(swap, [to_time(365), to_time(730)]),
        fd.Cap(to_time(365), to_time(1095), 0.04),
        fd.Floor(to_time(365), to_time(1095), 0.03),
    ]


def build_models(to_time):
    curve = fd.ZeroCurve([to_time(73), to_time(730)], [0.02, 0.04])
    dividends = [fd.CashDividend(to_time(73), 1.5), fd.ProportionalDividend(to_time(219), 0.01)]
    table = fd.LocalVolTable([80, 120], [to_time(0), to_time(365)], [[0.3, 0.2], [0.25, 0.2]])
    cir = fd.CIR(0.05, 0.6, 0.06, 0.2)
    return [
        fd.BlackScholes(100, curve, fd.VolCurve([to_time(365)], [0.2]), 0.01, dividends),
        fd.BlackScholes([95, 105], 0.03, table, dividends=dividends[:1], escrowed=True),
        fd.BlackScholes(100, cir, 0.2, rate_correlation=-0.3),
        fd.Heston(
            100,
            0.03,
            0.04,
            1,
            0.04,
            0.3,
            0,
            leverage=fd.LeverageTable([90, 110], [to_time(365)], [[7, 0.9]]),
        ),
        fd.Heston(100, curve, 0.04, 1.5, 0.04, 0.3, -0.7, dividends=dividends),
        fd.MultiAsset([100, 90], 0.03, [0.2, 0.3], 0.5, dividends=[[], dividends]),
        fd.MultiAsset([100] * 3, 0.03, [0.2] * 3, [[1, 0.2, 0], [0.2, 1, 0.5], [0, 0.5, 1]]),
        fd.ForeignAsset(100, 1.25, 0.05, curve, 0.25, 0.12, -0.3),
        fd.Merton(100, 0.05, 0.2, 1, -0.1, 0.2, dividends=dividends),
        fd.Kou(100, curve, 0.2, 0.2, 0.5, 3, 2),
        fd.VarianceGamma(100, 0.05, 0.12, 0.17, -0.14),
        fd.Bates(100, 0.03, 0.04, 2, 0.04, 0.4, -0.6, 0.3, -0.1, 0.2),
        cir,
        fd.Vasicek(0.03, 0.3, 0.05, 0.015, risk_premium=0.1),
        fd.CKLS(0.05, 0.5, 0.05, 0.5, 1.0),
        fd.HullWhite(curve, 0.05, 0.01),
        fd.HullWhite(
            curve, 0.05, fd.Steps([to_time(365), to_time(730)], [0.01, 0.012]), projection=0.04
        ),
        fd.G2(curve, 0.5, 0.012, 0.05, 0.01, -0.7),
        fd.BlackKarasinski(curve, 0.1, 0.25),
        fd.CEV(100, curve, 2.5, 0.5, dividends=dividends),
        fd.SABR(0.5, 0.02, 0.5, 0.5, 0.4, -0.3),
        fd.Black(72, curve, 0.35),
        fd.JumpToDefault(fd.BlackScholes(100, 0.03, 0.3, dividends=dividends), curve, 0.4),
        fd.BrennanSchwartz(0.08, 0.1, 0.1, 0.1, 0.03, 0.2, -0.4),
        fd.DefaultIntensity(cir, 0.02, 0.1, 0.2, 0.0, 0.6),
    ]


def build_methods():
    axis = transforms.Axis(
        "log",
        lower=20,
        concentrations=[transforms.Concentration(100, 10)],
        pins=[transforms.Pin(110, midway=True)],
        lower_boundary=transforms.Dirichlet(0),
        upper_boundary=transforms.Neumann(1),
    )
    return [
        fd.FiniteDifference([101, 21], 50, "bdf2", axes=axis),
        fd.LinearSolver(tol=1e-9),
        fd.Lattice(0.05, "simple"),
        fd.Binomial(100),
    ]


def to_years(days):
    return days / 365


def build_records(to_time=to_years):
    schedule = fd.Schedule(2, "30E/360", roll="following", holidays=["2027-12-24"], weekend=[4, 5])
    return [*build_contracts(to_time), *build_models(to_time), *build_methods(), schedule]
