"""The workflow's `scans` section: what there is to do, known before any job starts."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from polyray._common import naming
from polyray._config import ScanConfig, ScanEntry, WorkflowConfig
from polyray.io._internal import Size, describe, reading_mb

if TYPE_CHECKING:
    from polyray._reconstruction import Plan

_SPARE_MEMORY = 1.1


@dataclass(frozen=True)
class ScanJob:
    scan: ScanConfig
    overrides: dict[str, object]  # what the workflow's config changes in the scan's file
    size: Size
    plan: "Plan"

    def memory_mb(self, slab: int | None = None) -> int:
        """For one slab, or else for the job that makes the result."""
        if not self.size.slices:
            return self.size.memory_mb(self.scan.method)
        planned = self.plan.peak_bytes if slab is None else self.plan.slab_bytes[slab]
        limit = 1e9 * (self.scan.memory_gb or math.inf)
        return math.ceil(min(_SPARE_MEMORY * planned, limit) / 1e6)

    def minutes(self) -> int:
        """Slabs overlap, so one may take twice its share."""
        whole = self.size.minutes(self.scan.backend, self.scan.method, self.scan.iterations)
        return min(whole, 5 + math.ceil(2 * whole / max(len(self.plan.slabs), 1)))


def scan_jobs(config: WorkflowConfig) -> dict[tuple[str, str], ScanJob]:
    """By scan and method name. Reads each description and its data's headers, so a bad one stops the run."""
    jobs = {}
    for name, entry in config.scans.items():
        with naming(f"scans.{name}"):
            if not entry.methods:
                job = _job(entry, iterations=entry.iterations)
                jobs[name, job.scan.method.solver] = job
            for method in entry.methods:
                options = config.method(method)
                # As in an experiment, a method's own limit comes first.
                limit = options.iterations or entry.iterations
                jobs[name, method] = _job(entry, method=options.model_dump(mode="json"), iterations=limit)
    return jobs


def _job(entry: ScanEntry, **overrides: object) -> ScanJob:
    from polyray._reconstruction import plan_memory
    from polyray.io._internal import ScanFiles

    overrides |= {"memory_gb": entry.memory_gb} if entry.memory_gb else {}
    scan = describe(entry.file, **overrides)
    files = ScanFiles(scan)
    grid, geometries = files.grid, files.geometries
    rays = sum(math.prod(geometry.shape) for geometry in geometries.values())
    size = Size(
        grid.pixels, len(scan.materials), len(geometries), rays, reading_mb(scan.files()), grid.slices
    )
    # Every node of a cluster must plan the same jobs, so the local machine's memory is ignored.
    return ScanJob(scan, overrides, size, plan_memory(files, scan, default_gb=math.inf))
