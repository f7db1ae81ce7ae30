"""Counts the CPU cores that are available to this process."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def count_available_cores() -> int:
    """The size of the process's CPU affinity set, capped by the control group's CPU quota."""
    allowed = os.process_cpu_count() or 1
    quota = read_cpu_quota()
    return min(allowed, math.ceil(quota)) if quota else allowed


@functools.cache
def read_cpu_quota(root: str = "/") -> float | None:
    """The smallest quota, in cores, of this process's control groups and their ancestors."""
    quotas = (_read_group_quota(group) for group in _iter_control_groups(Path(root)))
    return min((quota for quota in quotas if quota is not None), default=None)


def _iter_control_groups(root: Path) -> Iterator[Path]:
    """Includes all ancestors: a container may mount its group as the root, under a host name."""
    mount = root / "sys/fs/cgroup"
    for line in _read_text(root / "proc/self/cgroup").splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = PurePosixPath(name.lstrip("/"))
        for ancestor in (group, *group.parents):
            yield mount / ("cpu" if controllers else "") / ancestor


def _read_group_quota(group: Path) -> float | None:
    """cgroup v2 stores the quota and the period in one file, and v1 in two. None if unlimited."""
    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    try:
        allowed, period = (
            int(token) for name in names for token in _read_text(group / name).split()
        )
    except ValueError:  # "max", or no such files
        return None
    return allowed / period if allowed > 0 and period > 0 else None


def _read_text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
