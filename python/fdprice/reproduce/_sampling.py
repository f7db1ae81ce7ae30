"""Tables 4.3-4.5 of Tavella and Randall (2000): averages and extremes, sampled ever more often."""

from collections.abc import Iterator
from dataclasses import dataclass

import fdprice as fd
from fdprice import protocol
from fdprice.reproduce._printed import Claim, PublishedTable, Row, build_row, build_sample_times
from fdprice.transforms import Axis

_SPOTS = (95, 100, 105)
# By artificial variance, and then by the number of samples, at each of the spots.
_CONTINUOUS_ASIANS = {
    1e-2: (8.6150, 11.3762, 14.5154),
    1e-3: (8.3903, 11.1439, 14.2858),
    1e-4: (8.3681, 11.1208, 14.2630),
    1e-5: (8.3668, 11.1193, 14.2615),
    0.0: (8.3665, 11.1191, 14.2612),
}
_SAMPLED_ASIANS = {
    "10": (9.2149, 12.0348, 15.2168),
    "25": (8.6974, 11.4803, 14.6415),
    "50": (8.5283, 11.2982, 14.4519),
    "125": (8.4304, 11.1929, 14.3424),
    "250": (8.3972, 11.1573, 14.3054),
    "500": (8.3804, 11.1392, 14.2866),
    "1000": (8.3719, 11.1300, 14.2771),
    "continuous": (8.3640, 11.1215, 14.2681),
}
_LOOKBACKS = {
    "50": (13.0458, 9.7621, 7.6416),
    "125": (13.3389, 9.9628, 7.7720),
    "250": (13.4953, 10.0717, 7.8433),
    "500": (13.6151, 10.1555, 7.8984),
    "1250": (13.7360, 10.2403, 7.9544),
    "2500": (13.8074, 10.2906, 7.9877),
    "continuous": (13.9268, 10.3757, 8.0447),
}


@dataclass(frozen=True)
class _DiffusingIntegral(fd.Model):
    """Equation 4.25: the integral of the spot is a factor, with a variance of its own.

    It is exposed as the spot, so that a call on it is the Asian call.
    """

    spot: float
    variance: float

    def dynamics(self) -> protocol.Dynamics:
        spot, integral = protocol.level(0), protocol.level(1)
        factors = [
            protocol.Factor(self.spot, 0.1, 0.4, "price"),
            protocol.Factor(0, spot, self.variance**0.5 * integral),
        ]
        return protocol.Dynamics(factors, 0.1, observables={"spot": integral})


@dataclass(frozen=True)
class _CallOnIntegral(fd.Contract):
    def terms(self, market: protocol.Market) -> protocol.Terms:
        terms = protocol.Terms(market, 1.0, scale=100)
        terms.layer().pay(terms.expiry, protocol.maximum(market.spot - 100, 0))
        return terms


def _iter_continuous_asian_rows() -> Iterator[Row]:
    axis = Axis("linear", lower=0, upper=250, concentrations=[], pins=[])
    # With no variance, an end near the strike would reflect a saw-tooth that nothing damps.
    axes = [axis, axis.replace(lower_boundary="equation")]
    method = fd.FiniteDifference(
        101, 50, "crank_nicolson", payoff="sampled", upwind=False, axes=axes
    )
    for column, spot in enumerate(_SPOTS):
        for variance, printed in _CONTINUOUS_ASIANS.items():
            trade = _CallOnIntegral(), _DiffusingIntegral(spot, variance)
            ours = fd.price(*trade, method=method).value
            asian = fd.Asian("call", 100, 1, "continuous"), fd.BlackScholes(spot, 0.1, 0.4)
            converged = fd.price(*trade, tol=2e-3) if variance else fd.price(*asian, tol=2e-5)
            yield {"spot": spot, "variance": variance} | build_row(
                printed[column], ours, converged.value
            )


def _build_fixings(samples: str) -> list[float] | str:
    return samples if samples == "continuous" else build_sample_times(int(samples))


def _iter_sampled_asian_rows() -> Iterator[Row]:
    for column, spot in enumerate(_SPOTS):
        for samples, printed in _SAMPLED_ASIANS.items():
            asian = fd.Asian("call", 100, 1, _build_fixings(samples))
            value = fd.price(asian, fd.BlackScholes(spot, 0.1, 0.4), tol=5e-5).value
            yield {"spot": spot, "samples": samples, "printed": printed[column], "converged": value}


def _iter_lookback_rows() -> Iterator[Row]:
    for column, spot in enumerate(_SPOTS):
        for samples, printed in _LOOKBACKS.items():
            put = fd.Lookback("put", 100, 1, _build_fixings(samples), extreme=95)
            value = fd.price(put, fd.BlackScholes(spot, 0.05, 0.15, 0.02), tol=2e-4).value
            yield {"spot": spot, "samples": samples, "printed": printed[column], "converged": value}


TABLES = (
    PublishedTable(
        "tavella-randall-4.3",
        "a continuous Asian call, with an artificial variance of the average",
        _iter_continuous_asian_rows,
        rows=15,
        decimals=4,
        claims=[Claim("ours", 0.025), Claim("converged", 0.0085, {"variance": 0.0})],
        note="The print is not converged. The book gives only part of its grid: ours is "
        "Crank-Nicolson on 100 x 100 cells over [0, 250] x [0, 250], in 50 steps, with BC2 "
        "where the integral is zero. With a variance, the converged values are good to 0.002.",
    ),
    PublishedTable(
        "tavella-randall-4.4",
        "a sampled Asian call",
        _iter_sampled_asian_rows,
        rows=24,
        decimals=4,
        claims=[Claim("converged", 0.0115)],
        note="The print is not converged, and the book does not give its grid. Its continuous "
        "values are extrapolated from the sampled ones.",
    ),
    PublishedTable(
        "tavella-randall-4.5",
        "a sampled lookback put",
        _iter_lookback_rows,
        rows=21,
        decimals=4,
        claims=[Claim("converged", 0.0785), Claim("converged", 2.5e-4, {"samples": "continuous"})],
        note="The sampled values in print are not converged, and the book does not give its steps. "
        "Its continuous values are from the closed form.",
    ),
)
