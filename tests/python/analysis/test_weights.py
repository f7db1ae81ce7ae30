import math

import numpy as np
import pytest

from fdprice.analysis import weights


@pytest.mark.parametrize(
    ("nodes", "derivative", "expected"),
    [
        ([-1, 0, 1], 1, [-1 / 2, 0, 1 / 2]),
        ([-1, 0, 1], 2, [1, -2, 1]),
        ([0, -1, -2], 1, [3 / 2, -2, 1 / 2]),
        ([-2, -1, 0, 1, 2], 2, np.array([-1, 16, -30, 16, -1]) / 12),
        ([-2, -1, 0, 1, 2], 4, [1, -4, 6, -4, 1]),
        ([-1, 3], 0, [3 / 4, 1 / 4]),
    ],
)
def test_weights_match_standard_stencils(nodes, derivative, expected):
    assert weights(nodes, derivative) == pytest.approx(expected)


@pytest.mark.parametrize("derivative", range(7))
def test_nonuniform_weights_are_exact_for_polynomials(derivative):
    nodes = np.random.default_rng(derivative).uniform(-1, 1, 7)
    for power in range(7):
        expected = math.perm(power, derivative) * 0.3 ** (power - derivative)
        assert weights(nodes, derivative, 0.3) @ nodes**power == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("nodes", "derivative", "name"),
    [([0, 0, 1], 1, "nodes"), ([], 0, "nodes"), ([0, 1], 2, "derivative")],
)
def test_weights_reject_invalid_stencil(nodes, derivative, name):
    with pytest.raises(ValueError, match=name):
        weights(nodes, derivative)
