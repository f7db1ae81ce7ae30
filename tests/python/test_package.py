"""What importing the package loads, and the names under which its classes are pickled."""

import copy
import pickle
import re

import pytest

import fdprice as fd
import trade_examples
from fdprice import reproduce

PACKAGES = (fd, fd.analysis, fd.analytic, fd.protocol, fd.transforms, reproduce)
PUT, STOCK = fd.Vanilla("put", 100, 1), fd.BlackScholes(100, 0.05, 0.2)


def test_import_loads_no_submodule(run_python):
    modules = run_python("import sys, fdprice; print(*sys.modules)").split()
    assert [name for name in modules if name.startswith(("fdprice", "scipy"))] == ["fdprice"]


def test_price_loads_no_unrelated_module(run_python):
    modules = run_python("""
        import sys, fdprice as fd
        fd.price(fd.Vanilla("put", 100, 1), fd.BlackScholes(100, 0.05, 0.2))
        print(*sys.modules)
    """).split()
    unrelated = r"scipy|pandas|matplotlib|fdprice\.(_cli|_desk|_files|_fitting|analysis|plot)"
    assert [name for name in modules if re.match(unrelated, name)] == []


def test_public_names_resolve_in_any_order(run_python):
    """A circular import would fail only when a particular module is the first to load."""
    output = run_python("""
        import importlib, sys, fdprice
        for name in fdprice.__all__:
            for module in [x for x in sys.modules if x.startswith("fdprice")]:
                if module != "fdprice._core":
                    del sys.modules[module]
            print(getattr(importlib.import_module("fdprice"), name).__name__.rpartition(".")[2])
    """)
    assert output.split() == fd.__all__


def test_public_names_resolve_concurrently(run_python):
    output = run_python("""
        import sys, fdprice
        from concurrent.futures import ThreadPoolExecutor
        sys.setswitchinterval(1e-5)
        with ThreadPoolExecutor(16) as pool:
            for value in pool.map(lambda name: getattr(fdprice, name), fdprice.__all__):
                print(value.__name__.rpartition(".")[2])
    """)
    assert output.split() == fd.__all__


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_public_classes_pickle_under_public_names(package):
    exports = [getattr(package, name) for name in package.__all__]
    classes = [value for value in exports if isinstance(value, type)]
    assert pickle.loads(pickle.dumps(classes)) == classes
    assert {cls.__module__ for cls in classes} <= {module.__name__ for module in PACKAGES}


def test_results_and_pricers_pickle_without_private_modules():
    values = [
        fd.price(PUT, STOCK, solution=True),
        fd.price_many([(PUT, STOCK)]),
        fd.price_ladder(PUT, STOCK, [90, 110]),
        fd.risk(PUT, STOCK, ["spot"]),
        fd.density(STOCK, [1]),
        fd.compile(PUT, STOCK, ["spot"]),
    ]
    pickled = pickle.dumps(values, 0)
    assert re.findall(rb"fdprice[\w.]*\._\w+", pickled) == []
    assert list(map(repr, pickle.loads(pickled))) == list(map(repr, values))


def test_copy_replace_checks_arguments():
    assert copy.replace(PUT, strike=90) == fd.Vanilla("put", 90, 1)
    with pytest.raises(ValueError, match="vol"):
        copy.replace(STOCK, vol=-1)
    records = trade_examples.build_records()
    assert list(map(copy.replace, records)) == records
