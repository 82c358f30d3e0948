"""The machine and the software that a measurement was taken on."""

import os
import platform
import re
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from polyray.operators._internal import thread_count

_PACKAGES = (
    "polyray",
    "numba",
    "llvmlite",
    "numpy",
    "scipy",
    "finufft",
    "astra-toolbox",
    "itk-rtk",
    "mbirjax",
)
# Defaults for systems that do not report their cache sizes.
_USUAL_CACHE_BYTES = {"L1": 32 << 10, "L2": 512 << 10, "L3": 16 << 20}


def installed_version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def cache_bytes() -> dict[str, int]:
    """The data caches that one core sees, from the smallest up."""
    found = {}
    for folder in Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"):
        with suppress(OSError, ValueError):
            level, kind, size = ((folder / name).read_text().strip() for name in ("level", "type", "size"))
            if kind != "Instruction":
                found[f"L{level}"] = int(size.removesuffix("K")) << 10
    return dict(sorted(found.items())) or _USUAL_CACHE_BYTES


def conditions() -> dict[str, Any]:
    """The machine's state just before a part of the benchmark starts."""
    caches = ", ".join(f"{level} {size >> 10} KiB" for level, size in cache_bytes().items())
    packages = ", ".join(f"{name} {installed_version(name) or 'not installed'}" for name in _PACKAGES)
    return {
        "started": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "load_average": os.getloadavg()[0] if hasattr(os, "getloadavg") else float("nan"),
        "threads": thread_count(),
        "hardware": f"{_processor()}, {os.cpu_count()} logical cores; caches: {caches}",
        "software": f"{platform.system()}, Python {platform.python_version()}, {packages}",
    }


def _processor() -> str:
    from llvmlite.binding import get_host_cpu_name

    name = platform.processor() or platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            name = found[1]
    return f"{name} ({get_host_cpu_name()})"
