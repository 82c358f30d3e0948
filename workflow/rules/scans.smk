from polyray._scans.jobs import scan_jobs

try:
    SCAN_JOBS = scan_jobs(CONFIG)
except InputError as error:
    sys.exit(f"Error in the config. {error}")

SCAN = f"{RESULTS}/scans/{{scan}}/{{method}}"


def scan_job(wildcards):
    return SCAN_JOBS[wildcards.scan, wildcards.method]


def scan_code(wildcards):
    """Without the plots, which `Result.save` imports but this rule does not draw."""
    code = sources("polyray._scans.reconstruct", "polyray._scans.description")
    code += sources(solver_module(scan_job(wildcards).scan.method.solver))
    return sorted({path for path in code if Path(path).parent.name != "_figures"})


def scan_targets():
    return [
        f"{RESULTS}/scans/{scan}/{method}/{file}"
        for scan, method in SCAN_JOBS
        for file in ("images.h5", "metrics.csv", "preview.png")
    ]


wildcard_constraints:
    scan=one_of(CONFIG.scans),


rule reconstruct_scan:
    """One method on one measured scan, with the exports that the scan asks for."""
    input:
        description=lambda wildcards: str(CONFIG.scans[wildcards.scan].file),
        files=lambda wildcards: files_of(scan_job(wildcards).scan),
        code=scan_code,
    output:
        images=f"{SCAN}/images.h5",
        metrics=f"{SCAN}/metrics.csv",
    log:
        f"{RESULTS}/logs/scans/{{scan}}/{{method}}.log",
    threads: timed_threads
    resources:
        mem_mb=lambda wildcards: scan_job(wildcards).size.memory_mb(scan_job(wildcards).scan.method),
        runtime=lambda wildcards: (job := scan_job(wildcards)).size.minutes(
            job.scan.backend, job.scan.method, job.scan.iterations
        ),
    params:
        overrides=lambda wildcards: plain(scan_job(wildcards).overrides),
    script:
        "../scripts/reconstruct_scan.py"


rule scan_preview:
    """A scan's images and convergence in one picture."""
    input:
        images=f"{SCAN}/images.h5",
        metrics=f"{SCAN}/metrics.csv",
        code=sources("polyray._figures.preview"),
    output:
        report(
            f"{SCAN}/preview.png",
            caption="../report/scan_preview.rst",
            category="Scans",
            labels={"scan": "{scan}", "method": "{method}"},
        ),
    log:
        f"{RESULTS}/logs/scans/{{scan}}/{{method}}/preview.log",
    threads: 1
    resources:
        mem_mb=lambda wildcards: scan_job(wildcards).size.memory_mb(),
        runtime=10,
    script:
        "../scripts/scan_preview.py"
