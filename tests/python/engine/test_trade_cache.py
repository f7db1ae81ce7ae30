"""Single trades of one form share a compiled trade, and each must still get its own price."""

import pytest

import fdprice as fd
from fdprice._engine._greeks import add_fit_theta, list_standard_greeks
from fdprice._engine._run import prepare_batch
from test_pairs import SUPPORTED_PAIRS, build_contracts, build_models

QUARTERS = [0.25, 0.5, 0.75, 1]
FORMS = {
    "knock-out": lambda k, t: fd.Barrier(fd.Vanilla("call", k, t), upper=k + 25, rebate=k / 50),
    "knock-in": lambda k, t: fd.Barrier(
        fd.Vanilla("put", k, t, "american"), lower=k - 20, knock="in"
    ),
    "discrete": lambda k, t: fd.Barrier(fd.Vanilla("call", k, t), upper=130, monitoring=QUARTERS),
    "digital barrier": lambda k, t: fd.Barrier(fd.Digital("call", k, t), lower=k - 20),
    "bermudan": lambda k, t: fd.Vanilla("put", k, t, QUARTERS),
    "new dates": lambda k, t: fd.Vanilla("put", k, t, [t / 3, k / 200]),
    "swing": lambda k, t: fd.Swing("put", k, QUARTERS, 2),
    "parisian": lambda k, t: fd.Parisian(
        fd.Vanilla("call", k, t), upper=k + 9, monitoring=QUARTERS, window=2
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_cached_price_matches_uncompiled_price(form):
    for strike, expiry, spot in [
        (100, 1, 100),
        (93, 1, 104),
        (107, 1.5, 96),
        (100, 1, 70),
        (100, 1, 135),
    ]:
        contract, model = FORMS[form](strike, expiry), fd.BlackScholes(spot, 0.04, strike / 400)
        cached = fd.price(contract, model, tol=0.01)
        uncompiled = fd.price(contract, model, tol=0.01, method=fd.FiniteDifference())
        for name in ("value", "delta", "theta"):
            assert getattr(cached, name) == pytest.approx(getattr(uncompiled, name), abs=1e-7)


def test_cached_price_still_validates_arguments():
    put, stock = fd.Vanilla("put", 100, 1), fd.BlackScholes(100, 0.04, 0.2)
    fd.price(put, stock)
    with pytest.raises(TypeError, match="contract must be a contract"):
        fd.price(stock, put)
    for name, value in [("tol", -1.0), ("threads", 0), ("day_count", "30/365")]:
        with pytest.raises(ValueError, match=name):
            fd.price(put, stock, **{name: value})


def test_builtin_pairs_accept_traced_greeks():
    contracts, models = build_contracts(), build_models()
    for contract, name in sorted(SUPPORTED_PAIRS):
        model = models[name]
        greeks = add_fit_theta(list_standard_greeks(model), model)
        request = prepare_batch(contracts[contract], model, None, None, greeks, 1).request
        assert len(request.derivatives) + len(request.sensitivities) == len(greeks)
