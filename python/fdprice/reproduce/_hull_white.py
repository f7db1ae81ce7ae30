"""Tables 1-4 of Hull and White (1990), on their lattice."""

from collections.abc import Iterator

import fdprice as fd
from fdprice.reproduce._printed import Claim, PublishedTable, Row, build_row

# By maturity, at rates of 6% to 14%.
_BONDS = {
    5: (66.31, 63.53, 60.86, 58.30, 55.85),
    10: (40.92, 38.98, 37.14, 35.38, 33.71),
    15: (25.02, 23.82, 22.68, 21.59, 20.55),
    20: (15.28, 14.54, 13.85, 13.18, 12.55),
}
# By step, at strikes of 90 to 110.
_AMERICAN_CALLS = {
    0.5: (10.34, 6.09, 2.69, 0.47, 0.02),
    0.25: (10.36, 6.21, 2.46, 0.44, 0.01),
    0.1: (10.47, 6.13, 2.54, 0.45, 0.01),
    0.05: (10.51, 6.15, 2.54, 0.46, 0.01),
    0.025: (10.52, 6.14, 2.53, 0.45, 0.01),
    0.01: (10.52, 6.14, 2.53, 0.45, 0.01),
}
# By step, at rates of 6% to 10%. The step of 1/15 is printed as 0.067.
_COUPON_BONDS = {
    0.2: (102.93, 98.02, 93.36),
    0.1: (102.93, 98.06, 93.43),
    1 / 15: (102.93, 98.07, 93.45),
    0.05: (102.93, 98.07, 93.46),
    0.04: (102.93, 98.08, 93.47),
}
_EUROPEAN_CALLS = {
    0.1: (3.17, 0.60, 0.015),
    1 / 15: (3.17, 0.60, 0.014),
    0.05: (3.17, 0.59, 0.014),
    0.04: (3.18, 0.59, 0.014),
}
_COUPON_BOND = fd.Bond(3, 100, 0.08, "continuous")
_TOL = 5e-4


def _build_cir_model(rate: float) -> fd.CIR:
    return fd.CIR(rate, 0.4, 0.1, 0.06)


def _iter_bond_rows() -> Iterator[Row]:
    for maturity, printed in _BONDS.items():
        for rate, value in zip((0.06, 0.08, 0.10, 0.12, 0.14), printed, strict=True):
            trade = fd.Bond(maturity), _build_cir_model(rate)
            ours = fd.price(*trade, method=fd.Lattice(0.05, "simple")).value
            converged = fd.price(*trade, tol=_TOL).value
            yield {"maturity": maturity, "rate": rate} | build_row(value, ours, converged)


def _iter_american_call_rows() -> Iterator[Row]:
    for column, strike in enumerate((90, 95, 100, 105, 110)):
        call = fd.BondOption("call", strike, 5, fd.Bond(10, 100, 0.1, "continuous"), "american")
        converged = fd.price(call, _build_cir_model(0.1), tol=_TOL).value
        for dt, printed in _AMERICAN_CALLS.items():
            ours = fd.price(call, _build_cir_model(0.1), method=fd.Lattice(dt, "simple")).value
            yield {"strike": strike, "dt": dt} | build_row(printed[column], ours, converged)


def _iter_two_factor_rows(
    contract: fd.Contract, table: dict[float, tuple[float, float, float]]
) -> Iterator[Row]:
    for column, rate in enumerate((0.06, 0.08, 0.10)):
        model = fd.BrennanSchwartz(rate, 0.1, 0.1, 0.1, 0.03, 0.2, -0.4)
        converged = fd.price(contract, model, tol=_TOL).value
        for dt, printed in table.items():
            ours = fd.price(contract, model, method=fd.Lattice(dt)).value
            yield {"rate": rate, "dt": dt} | build_row(printed[column], ours, converged)


TABLES = (
    PublishedTable(
        "hull-white-1",
        "discount bonds under Cox-Ingersoll-Ross",
        _iter_bond_rows,
        rows=20,
        decimals=2,
        claims=[Claim("ours", 0.013)],
        note="Steps of 0.05, discounted by 1 / (1 + r dt). The printed digits come from the "
        "paper's probabilities (10)-(12), and ours from the (15)-(17) that it names.",
    ),
    PublishedTable(
        "hull-white-2",
        "an American call on a coupon bond under Cox-Ingersoll-Ross",
        _iter_american_call_rows,
        rows=30,
        decimals=2,
        claims=[Claim("ours", 0.006)],
        note="Steps are discounted by 1 / (1 + r dt).",
    ),
    PublishedTable(
        "hull-white-3",
        "a coupon bond under Brennan-Schwartz",
        lambda: _iter_two_factor_rows(_COUPON_BOND, _COUPON_BONDS),
        rows=15,
        decimals=2,
        claims=[Claim("ours", 0.005)],
        note="Steps are discounted by exp(-r dt).",
        formats={"dt": ".3f"},
    ),
    PublishedTable(
        "hull-white-4",
        "a European call on that bond",
        lambda: _iter_two_factor_rows(fd.BondOption("call", 98, 1, _COUPON_BOND), _EUROPEAN_CALLS),
        rows=12,
        decimals=3,
        claims=[Claim("ours", 0.01)],
        note="Steps are discounted by exp(-r dt). At rates of 6% and 8% two decimals are printed.",
        formats={"dt": ".3f"},
    ),
)
