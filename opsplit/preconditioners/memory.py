"""How much memory a preconditioner may take."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

#: Less than this is not worth the reads of system files, which take about 0.3 ms.
NEGLIGIBLE = 8 << 20

PROC, CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")

#: For each version of control groups: its folder, and its names for the limit, the usage, and the
#: part of the usage that is file cache, which the kernel gives back.
_VERSION_2 = "", "memory.max", "memory.current", "inactive_file"
_VERSION_1 = "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"


def fits(size: float) -> bool:
    """Whether so many bytes are at most a third of the machine's, and half of what limits leave.

    The rest is for the solve's vectors, and for allocators that ask for more than they use.
    """
    return size <= NEGLIGIBLE or size <= min(_physical() / 3, headroom() / 2)


def headroom() -> float:
    """The bytes left under the limits of this process and of its container."""
    return min([math.inf, *_under_process_limits(), *_under_control_groups()])


def _physical() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return 8 << 30


def _under_process_limits() -> Iterator[float]:
    try:
        import resource
    except ImportError:  # Windows
        return
    pages = _words(PROC / "statm")
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - (int(pages[field]) * resource.getpagesize() if pages else 0)


def _under_control_groups() -> Iterator[float]:
    """Each ancestor's limit applies too. Inside a container, the root is its own group."""
    for line in _words(PROC / "cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, limit_file, usage_file, cache = _VERSION_1 if controllers else _VERSION_2
        own = Path(path.lstrip("/"))
        for group in (CGROUPS / folder / each for each in (own, *own.parents)):
            limit = "".join(_words(group / limit_file))
            if limit.isdigit() and int(limit) < 2**60:  # "max" or a huge number stands for none
                usage, stat = "".join(_words(group / usage_file)), _words(group / "memory.stat")
                cached = int(stat[stat.index(cache) + 1]) if cache in stat else 0
                yield int(limit) - int(usage or 0) + cached


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
