"""How many cores, and how much more memory, this process may take."""

import os
from pathlib import Path

import psutil

_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# By controller, "" being version 2: the file of the limit, that of the use, and the entries for freeable cache.
_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")),
}


def available_cores() -> int:
    """A batch job or ``taskset`` may leave fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_bytes() -> int:
    """The least of what the machine has free, what ``ulimit`` leaves, and what a container or a batch job leaves."""
    return max(0, min([psutil.virtual_memory().available, *_left_by_ulimit(), *_left_by_groups()]))


def _left_by_ulimit() -> list[int]:
    process = psutil.Process()
    if not hasattr(process, "rlimit"):  # macOS and Windows enforce none
        return []
    used = process.memory_info()
    limits = [(process.rlimit(psutil.RLIMIT_AS)[0], used.vms), (process.rlimit(psutil.RLIMIT_DATA)[0], used.data)]
    return [limit - taken for limit, taken in limits if limit != psutil.RLIM_INFINITY]


def _left_by_groups() -> list[int]:
    """Docker, Kubernetes and Slurm set their limit on the process's control group, or on one above it."""
    left = []
    for line in _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else ():
        _, controllers, path = line.split(":", 2)
        for controller in _FILES.keys() & controllers.split(","):
            group = Path(path.lstrip("/"))
            left += [_left_in(_GROUPS / controller / level, *_FILES[controller]) for level in (group, *group.parents)]
    return [amount for amount in left if amount is not None]


def _left_in(group: Path, limit_file: str, use_file: str, cache_entries: tuple[str, ...]) -> int | None:
    try:
        left = int((group / limit_file).read_text()) - int((group / use_file).read_text())
    except (OSError, ValueError):  # a group that cannot be seen from here, or the limit "max"
        return None
    details = group / "memory.stat"
    entries = [line.split() for line in details.read_text().splitlines()] if details.exists() else []
    return left + sum(int(amount) for name, amount in entries if name in cache_entries)
