"""Measures the error of the approximate count behind a soft call, against simulation.

    python bench/soft_call_error.py

It prints the table in docs/convertibles.md.
"""

import sys
from pathlib import Path

import fdprice as fd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "python"))

from soft_call import build_trade, simulate_value

# The spot, the volatility, the days, and the past closes.
CASES = [
    (100, 0.4, (20, 30), ()),
    (120, 0.4, (20, 30), ()),
    (131, 0.4, (20, 30), ()),
    (140, 0.4, (20, 30), ()),
    (131, 0.4, (20, 30), (131, 129) * 15),
    (120, 0.25, (20, 30), ()),
    (120, 0.6, (20, 30), ()),
    (120, 0.4, (15, 30), ()),
    (120, 0.4, (20, 20), ()),
]


def main() -> None:
    print("| `days` | Spot | Volatility | `closes` above | Simulated | Difference |")
    print("|---|--:|--:|--:|--:|--:|")
    for spot, vol, days, closes in CASES:
        expected, standard_error = simulate_value(spot, vol, days, closes)
        difference = fd.price(*build_trade(spot, vol, days, closes), tol=0.02).value - expected
        print(
            f"| {days} | {spot} | {vol:.0%} | {len(closes) // 2} "
            f"| {expected:.2f} ± {standard_error:.2f} | {difference:+.2f} |"
        )


if __name__ == "__main__":
    main()
