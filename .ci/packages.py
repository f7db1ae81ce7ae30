"""Install fdprice in each way that users do, outside the checkout, and run it.

    python .ci/packages.py [wheel] [sdist] [git]

Each method compiles the library once, for the Python that runs this script. The wheel and the sdist
are left in dist/. The git method installs the last commit.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DIST = ROOT / "dist"


class Environment:
    """A new virtual environment, whose commands run in a directory outside the checkout."""

    def __init__(self, directory: Path, *requirements: str | Path) -> None:
        self.directory = directory
        subprocess.run([sys.executable, "-m", "venv", directory], check=True)
        self.run("pip", "install", "--quiet", "--disable-pip-version-check", *requirements)

    def run(self, program: str, *arguments: str | Path, **variables: str) -> str:
        inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        return subprocess.run(
            [self.directory / "bin" / program, *arguments],
            cwd=self.directory,
            env=inherited | variables,
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        ).stdout


def build_package(kind: str, pattern: str, scratch: Path) -> Path:
    tools = Environment(scratch / "tools", "build", "auditwheel")
    tools.run("pyproject-build", f"--{kind}", "--outdir", DIST, ROOT)
    package = max(DIST.glob(pattern), key=os.path.getmtime)
    if kind == "wheel" and sys.platform == "linux":
        print(tools.run("auditwheel", "show", package))
    return package


INSTALL_METHODS = {
    "wheel": lambda scratch: build_package("wheel", "*.whl", scratch),
    "sdist": lambda scratch: build_package("sdist", "*.tar.gz", scratch),
    "git": lambda scratch: f"git+{ROOT.as_uri()}",
}


def check_installation(environment: Environment) -> None:
    example = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL
    )[0]
    book = ROOT / "examples" / "book.csv"
    for variables in ({}, {"FDPRICE_INSTRUCTIONS": "baseline"}):
        printed = environment.run(
            "python", "-c", f"{example}\nprint(fd.instruction_set())", **variables
        )
        path = printed.split()[-1]
        priced = environment.run("fdprice", "price", book, **variables).splitlines()
        bench = json.loads(environment.run("fdprice-bench", "--quick", "--json", **variables))
        assert path == bench["instruction_set"] == ("baseline" if variables else path)
        assert len(priced) == len(book.read_text().splitlines())
        assert all(workload["rms_error"] is not None for workload in bench["workloads"])
        print(f"  the README's example, fdprice price and fdprice-bench run on the {path} path")
    for file in ("py.typed", "_core.pyi"):
        assert list(environment.directory.glob(f"lib/*/site-packages/fdprice/{file}")), f"no {file}"


def main(names: list[str]) -> None:
    if not set(names) <= set(INSTALL_METHODS):
        sys.exit(__doc__)
    for name in names or INSTALL_METHODS:
        print(f"{name}, on Python {sys.version.split()[0]}:", flush=True)
        with tempfile.TemporaryDirectory() as directory:
            check_installation(
                Environment(Path(directory, "user"), INSTALL_METHODS[name](Path(directory)))
            )


if __name__ == "__main__":
    main(sys.argv[1:])
