"""Run clang-tidy on everything that a build compiles: tidy.py BUILD_DIR [PATH_FRAGMENT ...]."""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CONFIG = Path(__file__).resolve().parents[1] / ".clang-tidy"


def run_clang_tidy(entry: dict[str, str]) -> str:
    """Run clang-tidy on `entry`. Only flags that affect semantics are passed, since others may be
    specific to GCC."""
    arguments = shlex.split(entry["command"].replace("-isystem ", "-isystem"))
    flags = [
        argument
        for argument in arguments
        if argument.startswith(("-I", "-isystem", "-D", "-std=", "-m"))
    ]
    run = subprocess.run(
        ["clang-tidy", "--quiet", f"--config-file={CONFIG}", entry["file"], "--", *flags],
        capture_output=True,
        text=True,
        check=False,
    )
    if run.returncode == 0:
        return ""
    return run.stdout or run.stderr or f"clang-tidy failed with status {run.returncode}\n"


def main(build: str, *fragments: str) -> int:
    entries = [
        entry
        for entry in json.loads(Path(build, "compile_commands.json").read_text())
        if any(fragment in entry["file"] for fragment in fragments or [""])
    ]
    with ThreadPoolExecutor(int(os.environ.get("JOBS", os.process_cpu_count() or 1))) as pool:
        report = "".join(pool.map(run_clang_tidy, entries))
    print(report or f"clang-tidy: {len(entries)} translation units are clean")
    return 1 if report or not entries else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
