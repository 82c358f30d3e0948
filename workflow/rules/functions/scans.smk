from polyray._snakemake import scan_jobs

SCAN_JOBS = checked(scan_jobs, CONFIG)
SCAN = f"{RESULTS}/scans/{{scan}}/{{method}}"
SLABS = f"{RESULTS}/slabs/{{scan}}/{{method}}"


def scan_job(wildcards):
    return SCAN_JOBS[wildcards.scan, wildcards.method]


def scan_sections(wildcards):
    """The entry names the description, which names the other files."""
    return [CONFIG.scans[wildcards.scan], scan_job(wildcards).scan]


def scan_code(wildcards):
    return sources("reconstruct_scan", "describe", *scan_job(wildcards).scan.method.code, plots=False)


def scan_targets():
    return [
        f"{RESULTS}/scans/{scan}/{method}/{file}"
        for scan, method in SCAN_JOBS
        for file in ("images.h5", "metrics.csv", "preview.png", "report.html")
    ]


def scan_description(wildcards):
    """What a job needs to read the scan, and what reruns it."""
    return {
        "file": str(CONFIG.scans[wildcards.scan].file),
        "files": fingerprint(files_of(*scan_sections(wildcards))),
        "overrides": plain(scan_job(wildcards).overrides),
    }


def slab_file(wildcards, index):
    return f"{RESULTS}/slabs/{wildcards.scan}/{wildcards.method}/{index}.npz"


def slab_files(wildcards):
    return [slab_file(wildcards, index) for index in range(len(scan_job(wildcards).plan.slabs))]


def first_slab(wildcards):
    """It chooses the prior's strength for all, or seams would show."""
    job = scan_job(wildcards)
    waits = job.scan.method.solver == "raywise-tv" and int(wildcards.slab) != job.plan.first
    return [slab_file(wildcards, job.plan.first)] if waits else []


def slab_calibration(wildcards):
    job = scan_job(wildcards)
    is_asked = job.scan.calibrate.is_asked or job.plan.coarse
    return [f"{RESULTS}/slabs/{wildcards.scan}/{wildcards.method}/calibration"] if is_asked else []


def preview_memory_mb(wildcards):
    job = scan_job(wildcards)
    return job.memory_mb() if job.size.slices else job.size.memory_mb()
