"""Price a book of American options to a tolerance, and then stress it."""

import time
from pathlib import Path

import numpy as np

import fdprice as fd

TOL = 1e-3

book = np.genfromtxt(
    Path(__file__).with_name("book.csv"), delimiter=",", names=True, dtype=None, encoding="utf-8"
)
options = fd.Vanilla(book["kind"], book["strike"], book["expiry"], "american")
market = fd.BlackScholes(book["spot"], book["rate"], book["vol"], book["dividend_yield"])

result = fd.price(options, market, tol=TOL, greeks=["vega"])

print(f"{len(book)} American options, each to within {TOL}:\n")
print("underlying kind  strike expiry     value    error    delta    gamma    theta     vega")
for i, row in enumerate(book):
    print(
        f"{row['underlying']:10} {row['kind']:4} {row['strike']:7.2f} {row['expiry']:6.2f} "
        f"{result.value[i]:9.4f} {result.error[i]:8.1e} {result.delta[i]:8.4f} "
        f"{result.gamma[i]:8.5f} {result.theta[i]:8.3f} {result.vega[i]:8.3f}"
    )

# Arrays broadcast: spot moves down the first axis, volatility the second, and the book the third.
spot_moves = np.linspace(0.7, 1.3, 121)[:, None, None]
vol_moves = np.linspace(0.5, 1.6, 23)[:, None]
scenarios = market.replace(spot=book["spot"] * spot_moves, vol=book["vol"] * vol_moves)

start = time.perf_counter()
stressed = fd.price(options, scenarios, tol=TOL)
seconds = time.perf_counter() - start

totals = stressed.value.sum(axis=-1)
print(
    f"\nThe book is worth {result.value.sum():.2f}, "
    f"and from {totals.min():.2f} to {totals.max():.2f} over {totals.size:,} scenarios.\n"
    f"Those {stressed.value.size:,} prices took {seconds:.2f} s on the {fd.instruction_set()} path,"
    f" and {stressed.converged.sum():,} of them met the tolerance."
)
