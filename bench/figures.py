"""Measure this machine, and write the figures into docs/performance.md.

    python bench/figures.py [SECTION ...]

Each section of the page lies between <!-- NAME --> and <!-- end -->, and is replaced whole.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import fdprice as fd

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "performance.md"


def run_command(*command: str, allow_failed_audit: bool = False) -> str:
    """Run `command`, echoing and returning its output. With `allow_failed_audit`, a non-zero status
    is accepted if the output reports a failed audit."""
    lines = []
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines.append(line)
    if process.returncode != 0 and not (allow_failed_audit and "FAILS" in "".join(lines)):
        sys.exit(f"{' '.join(command)} failed, so its section is unchanged")
    return "".join(lines)


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    cpu = dict(re.findall(r"^(model name|cpu family|model|cpu MHz)\s*: (.*)", text, re.MULTILINE))
    name = platform.processor()
    if len(cpu) == 4:
        name = "{model name} (family {cpu family}, model {model})".format(**cpu)
        name += f" at {float(cpu['cpu MHz']) / 1000:.2f} GHz"
    compiler = run_command(os.environ.get("CXX", "c++"), "--version").splitlines()[0]
    return (
        f"Measured on {os.cpu_count()} {'virtual ' * ('hypervisor' in text)}cores of an {name},\n"
        f"on the {fd.instruction_set()} path, under {platform.system()}, with "
        f"Python {platform.python_version()} and `{compiler}`.\n"
    )


def wrap_in_fence(text: str) -> str:
    return f"```text\n{text}```\n"


def run_audit(script: str, *flags: str) -> str:
    table = run_command(sys.executable, f"bench/{script}", *flags, allow_failed_audit=True)
    return f"With `{' '.join(flags)}`:\n\n{wrap_in_fence(table)}"


SECTIONS = {
    "quantlib": lambda: run_command(
        sys.executable, "bench/compare.py", "prices", "--plot", "docs/images/quantlib.png"
    ),
    "fits": lambda: run_command(sys.executable, "bench/compare.py", "fits"),
    "structured": lambda: run_command(sys.executable, "bench/structured.py"),
    "bench": lambda: wrap_in_fence(run_command("fdprice-bench")),
    "files": lambda: run_command(sys.executable, "bench/book_file.py"),
    "audit": lambda: run_audit("audit.py", "--seed=120000"),
    "greeks": lambda: run_audit("audit_greeks.py", "--seed=51000", "--seconds=12"),
}


def replace_section(name: str, content: str) -> None:
    before, marker, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    after = rest[rest.index("<!-- end -->") :]
    PAGE.write_text(f"{before}{marker}\n{content}\n{after}", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"SECTION must be one of {', '.join(SECTIONS)}, but is {unknown[0]}")
    replace_section("machine", describe_machine())
    for name in names:
        replace_section(name, SECTIONS[name]())


if __name__ == "__main__":
    main()
