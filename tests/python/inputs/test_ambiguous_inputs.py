"""Inputs that are probably percentages cause a warning, and ambiguous ones raise an error."""

import pytest

import fdprice as fd

STOCK = fd.BlackScholes(100, 0.05, 0.2)
CALL = fd.Vanilla("call", 100, 1)
RATES = fd.HullWhite(0.04, 0.03, 0.01)
HESTON = fd.Heston(100, 0.03, 0.04, 1.5, 0.04, 0.5, -0.7)


@pytest.mark.parametrize(
    ("record", "name", "percentage"),
    [
        (fd.Bond(5), "coupon", 5),
        (fd.Swap(0, 5, 0.04), "fixed_rate", 4),
        (fd.Swap(0, 5, 0.04), "fixing", 4),
        (fd.Cap(0, 5, 0.04), "strike", 4),
        (RATES, "sigma", 0.8),
        (fd.Vasicek(0.04, 0.3, 0.05, 0.01), "theta", 5),
        (HESTON, "v0", 4),
        (HESTON, "sigma", 50),
        (fd.JumpToDefault(STOCK, 0.02), "hazard", 2),
    ],
)
def test_constructor_warns_of_percentage(record, name, percentage):
    record.replace(**{name: percentage / 100})
    with pytest.warns(fd.InputWarning, match=f"{name} is {percentage}"):
        record.replace(**{name: percentage})


def test_closed_form_warns_of_percentage():
    with pytest.warns(fd.InputWarning, match="vol is 25"):
        fd.analytic.black_scholes("call", 100, 1, 100, 0.05, 25)


@pytest.mark.filterwarnings("ignore::fdprice.ConvergenceWarning")
@pytest.mark.parametrize("inputs", [{"vol": 6.0}, {"vol": 6}, {"vol": [0.2, 6]}, {"rate": 2.0}])
def test_pricer_warns_of_percentage(inputs, tmp_path):
    compiled = fd.compile(CALL, STOCK, ["spot", "vol", "rate"])
    compiled.save(tmp_path / "pricer.json")
    for pricer in (compiled, fd.Pricer.load(tmp_path / "pricer.json")):
        pricer(spot=120.0, vol=0.25, rate=0.02)
        with pytest.warns(fd.InputWarning, match=next(iter(inputs))):
            pricer(**inputs)


@pytest.mark.parametrize(
    "vol", [fd.VolCurve([0.5, 1], [0.3, 0.25]), fd.LocalVol(lambda spots, t: 20 / spots)]
)
def test_price_ladder_rejects_vols_on_surface(vol):
    with pytest.raises(ValueError, match=r"vols would replace .* model.replace\(vol="):
        fd.price_ladder(CALL, STOCK.replace(vol=vol), [90, 100], vols=[0.2])


SHORT_STEPS = fd.Steps([0.5], [120])


@pytest.mark.parametrize(
    "contract",
    [
        fd.Barrier(CALL, upper=SHORT_STEPS),
        fd.Barrier(CALL, upper=SHORT_STEPS, monitoring=[0.25, 0.75]),
        fd.OneTouch([0.25, 1], upper=SHORT_STEPS),
    ],
)
def test_price_rejects_steps_that_end_early(contract):
    with pytest.raises(ValueError, match=r"no later than 0.5.*Steps given as upper.*None"):
        fd.price(contract, STOCK)


def test_pricer_rejects_expiry_after_steps():
    pricer = fd.compile(fd.Barrier(CALL.replace(expiry=0.5), upper=SHORT_STEPS), STOCK, ["expiry"])
    with pytest.raises(ValueError, match="Steps given as upper"):
        pricer(expiry=1.0)


def test_price_accepts_steps_that_cover_monitoring():
    stepped, flat = (fd.Barrier(CALL, upper=x, monitoring=[0.25, 0.5]) for x in (SHORT_STEPS, 120))
    assert fd.price(stepped, STOCK).value == pytest.approx(fd.price(flat, STOCK).value, abs=1e-3)
