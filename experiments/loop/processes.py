"""How many worker processes a job uses, or which dask cluster."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import Field

from drsim.core.spec import Count, Spec

MAX_WORKERS = 1024
_CGROUP = Path("/sys/fs/cgroup")
# The files that hold a CPU quota and its period, in versions 2 and 1 of Linux's control groups.
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))


class Placement(Spec):
    """`workers` local processes, of which 0 means this one; or a dask `scheduler`."""

    workers: Annotated[Count, Field(le=MAX_WORKERS)] | None = None
    scheduler: str | None = None


def default_workers() -> int:
    """The physical cores, or fewer if a batch system or a container grants fewer."""
    import psutil

    limits = [psutil.cpu_count(logical=False) or os.cpu_count() or 1]
    with suppress(AttributeError):  # macOS has no affinity
        limits.append(len(psutil.Process().cpu_affinity()))
    for files in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # no such files, or the quota "max"
            quota, period = (int(n) for file in files for n in (_CGROUP / file).read_text().split())
            limits.append(math.ceil(quota / period))
    return min(limit for limit in limits if limit > 0)
