"""No command overwrites its own input, or writes two outputs to one file."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import fdprice as fd
from command_line import HEADER, ROW
from fdprice._cli import main

CONTENTS = {
    "book.csv": f"{HEADER}\n{ROW}\n",
    "dividends.csv": "underlying,date,amount\n",
    "model.json": fd.to_json(fd.BlackScholes(100, 0.03, 0.2)),
}


@pytest.fixture(autouse=True)
def create_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in CONTENTS.items():
        Path(name).write_text(text)


def run_price(*arguments, **streams):
    command = [sys.executable, "-m", "fdprice", "price", *arguments]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, timeout=60, **streams)


@pytest.mark.parametrize("alias", ["same", "relative", "absolute", "symlink", "hard link"])
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("price book.csv -o", "book.csv"),
        ("price --greeks vega book.csv -o", "book.csv"),
        ("price book.csv --model model.json -o", "model.json"),
        ("price book.csv --dividends dividends.csv -o", "dividends.csv"),
        ("implied-vol book.csv -o", "book.csv"),
        ("implied-vol book.csv --dividends dividends.csv -o", "dividends.csv"),
        ("smile book.csv -o", "book.csv"),
        ("smile book.csv --plot", "book.csv"),
        ("smile book.csv --dividends dividends.csv --plot", "dividends.csv"),
        ("smile book.csv -o model.json --plot", "model.json"),
    ],
)
def test_command_rejects_output_that_aliases_another_file(command, name, alias, capsys):
    os.mkdir("directory")
    os.symlink(name, "symlink")
    os.link(name, "hard link")
    paths = {"same": name, "relative": f"directory/../{name}", "absolute": os.path.abspath(name)}
    assert main([*command.split(), paths.get(alias, alias)]) == 2
    assert f"{name}: write to a different file" in capsys.readouterr().err
    assert Path(name).read_text() == CONTENTS[name]


def test_smile_rejects_two_outputs_at_one_new_path(capsys):
    assert main(["smile", "book.csv", "-o", "new.png", "--plot", "./new.png"]) == 2
    assert "--plot ./new.png is the same file as -o new.png" in capsys.readouterr().err


def test_price_rejects_output_redirected_to_input():
    with open("book.csv") as stream:
        assert "same file as standard input" in run_price("-o", "book.csv", stdin=stream).stderr
    with open("book.csv", "a") as stream:
        assert "standard output is the same file" in run_price("book.csv", stdout=stream).stderr
    assert Path("book.csv").read_text() == CONTENTS["book.csv"]


def test_price_writes_to_dev_stdout():
    piped = run_price("-o", "/dev/stdout", input=CONTENTS["book.csv"], stdout=subprocess.PIPE)
    assert piped.stdout.startswith(f"{HEADER},value")
    Path("log").write_text("first line\n")
    with open("log", "a") as stream:
        assert run_price("book.csv", "-o", "/dev/stdout", stdout=stream).returncode == 0
    assert Path("log").read_text() == "first line\n" + piped.stdout


def test_price_leaves_no_temporary_file_after_sigterm(tmp_path):
    program = """
        import signal
        from fdprice._cli import _output, main
        _output.CsvWriter.finish = lambda _: signal.raise_signal(signal.SIGTERM)
        main(["price", "book.csv", "-o", "new.csv"])
    """
    assert subprocess.run([sys.executable, "-c", program], timeout=60).returncode == -15
    assert sorted(os.listdir(tmp_path)) == sorted(CONTENTS)
