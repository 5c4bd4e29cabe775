"""How large a request may be: the stated limits, and the memory that is available."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# docs/limits.rst states these.
LIMITS = {
    "nodes": 2_000_000,
    "lags": 100_000,
    "frequencies": 1_000_000,
    "resamples": 10_000_000,
    "bytes of a table": 2_000_000_000,
}
_CGROUP_ROOT, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For each version: the folder, the limit, the usage, and its part that can be dropped.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
}


class TooLargeError(ValueError, MemoryError):
    """A request is past a limit, or needs more memory than there is."""


def check_limit(kind: str, count: int, name: str) -> None:
    """Refuse more nodes, lags and so on than the package is made for."""
    if count > LIMITS[kind]:
        raise TooLargeError(
            f"{name} comes to {count:,} {kind}, and the limit is {LIMITS[kind]:,}. "
            "Use fewer."
        )


def _left_by_cgroups() -> Iterator[int]:
    """Yield the room in each group above this process, as containers and SLURM set."""
    lines: list[str] = []
    with suppress(OSError):
        lines = _OWN_CGROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, own = line.split(":", 2)
        for version in _CGROUP_FILES.keys() & controllers.split(","):
            mount, limit, usage, cache = _CGROUP_FILES[version]
            for group in (Path(own.lstrip("/")), *Path(own.lstrip("/")).parents):
                folder = _CGROUP_ROOT / mount / group
                with suppress(OSError, ValueError):  # no such file, or "max"
                    room = int((folder / limit).read_text())
                    with suppress(OSError, ValueError):
                        room -= int((folder / usage).read_text())
                        words = (folder / "memory.stat").read_text().split()
                        room += int(words[words.index(cache) + 1])
                    yield room


def _left_by_rlimits() -> Iterator[int]:
    """Yield the room under ``ulimit -v`` and ``ulimit -d``."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - getattr(used, size, 0)


def available_memory() -> int:
    """Return the bytes that this process can still take."""
    free = psutil.virtual_memory().available
    return max(min([free, *_left_by_cgroups(), *_left_by_rlimits()]), 0)


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a computation that cannot fit, before it starts."""
    if n_bytes > 5e7 and n_bytes > (available := available_memory()):
        raise TooLargeError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:.1f} GB is available. {remedy}"
        )


def check_reading(n_channels: int, n_times: int) -> None:
    """Refuse a recording whose working copies cannot fit."""
    what = f"Reading {n_channels} channels of {n_times} samples"
    check_memory(24 * n_channels * n_times, what, "Pick fewer channels, or crop.")
