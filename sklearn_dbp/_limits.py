"""Refuse at once what would exhaust the memory, or run for minutes."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MAX_OPERATIONS = 2**34  # array entries touched: some tens of seconds
OPERATIONS_PER_MINUTE = 5e10  # of a forecast, as timed on the benchmarks' machine
CALL_OVERHEAD = 2**13  # what one round of NumPy calls costs, in the same unit
MAX_ADJUSTED_CLASSES = 50  # a word's block of the Hessian costs the cube of this
_ALWAYS_FITS = 2**27  # bytes not worth asking the system about
_MEMBERSHIP = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Hold a call to the machine's own memory, so that a larger one can do more."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := memory_limit()):
        raise ValueError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB, over the limit of "
            f"{limit / 1e9:,.1f} GB of memory that this process can take. {remedy}"
        )


def require_time(n_operations: float, what: str, remedy: str) -> None:
    if n_operations > MAX_OPERATIONS:
        raise ValueError(
            f"{what} needs about {float(n_operations):.1e} operations, over the limit "
            f"of {MAX_OPERATIONS:.1e}. {remedy}"
        )


def memory_limit() -> float:
    """Return the least of the machine's, the container's and the process's limits."""
    limits = [math.inf]

    # Not every system tells each of these.
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))

    for path in _control_group_files():
        with suppress(OSError, ValueError):  # it is absent, or says "max"
            limits.append(int(path.read_text()))

    with suppress(ImportError, OSError):
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            n_pages = int(Path("/proc/self/statm").read_text().split()[0])
            limits.append(cap - n_pages * resource.getpagesize())
    return min(limits)


def _control_group_files() -> Iterator[Path]:
    """Yield where a limit may stand: in our own control group, or any above it."""
    lines = []
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text().splitlines()

    for _, controllers, group in (line.split(":", 2) for line in ["0::/", *lines]):
        own = Path(group.lstrip("/"))
        for folder in own, *own.parents:
            if not controllers:  # version 2
                yield _CONTROL_GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CONTROL_GROUPS / "memory" / folder / "memory.limit_in_bytes"
