from polyray._scans.jobs import scan_jobs

SCAN_JOBS = checked(scan_jobs, CONFIG)
SCAN = f"{RESULTS}/scans/{{scan}}/{{method}}"


def scan_job(wildcards):
    return SCAN_JOBS[wildcards.scan, wildcards.method]


def scan_sections(wildcards):
    """The entry names the description, which names the other files."""
    return [CONFIG.scans[wildcards.scan], scan_job(wildcards).scan]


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
