include: "functions/studies.smk"


wildcard_constraints:
    study=one_of(STUDY_POINTS),
    point=one_of(point for points in STUDY_POINTS.values() for point in points),


rule study_point:
    """One point of a study: its scans, and every method on them."""
    input:
        files=lambda wildcards: inputs_of(*point_sections(wildcards), *point_of(wildcards).methods),
        code=lambda wildcards: sources(
            point_of(wildcards).module,
            *(start for method in point_of(wildcards).methods for start in method.code),
        ),
    output:
        f"{STUDIES}/points/{{study}}/{{point}}.h5",
    log:
        f"{RESULTS}/logs/studies/{{study}}/{{point}}.log",
    conda:
        conda_environment
    threads: 1
    resources:
        mem_mb=lambda wildcards: point_of(wildcards).memory_mb,
        runtime=lambda wildcards: point_of(wildcards).minutes,
    params:
        files=lambda wildcards: fingerprint(
            files_of(*point_sections(wildcards), *point_of(wildcards).methods)
        ),
        module=lambda wildcards: point_of(wildcards).module,
        settings=lambda wildcards: plain(point_of(wildcards).settings),
    script:
        "../scripts/study_point.py"


rule study_summary:
    """A study's tables and figure."""
    input:
        points=lambda wildcards: point_files(wildcards.study),
        code=sources("write_summary"),
    output:
        table=report(
            f"{STUDIES}/{{study}}.csv",
            "../report/study.rst",
            "Studies",
            labels={"study": "{study}", "file": "table"},
        ),
        curves=f"{STUDIES}/{{study}}_curves.csv",
        pdf=f"{STUDIES}/{{study}}.pdf",
        png=report(
            f"{STUDIES}/{{study}}.png",
            "../report/study.rst",
            "Studies",
            labels={"study": "{study}", "file": "figure"},
        ),
    log:
        f"{RESULTS}/logs/studies/{{study}}.log",
    conda:
        conda_environment
    threads: 1
    resources:
        mem_mb=600,
        runtime=5,
    params:
        order=lambda wildcards: list(STUDY_POINTS[wildcards.study]),
    script:
        "../scripts/study_summary.py"


rule uncertainty_maps:
    """Per-pixel bias and uncertainty from wrong spectra."""
    input:
        points=point_files("wrong_spectra"),
        code=sources("write_maps"),
    output:
        maps=f"{STUDIES}/wrong_spectra_maps.h5",
        pdf=f"{STUDIES}/wrong_spectra_maps.pdf",
        png=report(
            f"{STUDIES}/wrong_spectra_maps.png",
            "../report/uncertainty_maps.rst",
            "Studies",
            labels={"study": "wrong_spectra", "file": "maps"},
        ),
    log:
        f"{RESULTS}/logs/studies/wrong_spectra_maps.log",
    conda:
        conda_environment
    threads: 1
    resources:
        mem_mb=maps_memory_mb(),
        runtime=5,
    params:
        order=list(STUDY_POINTS.get("wrong_spectra", ())),
    script:
        "../scripts/uncertainty_maps.py"


rule theory_claims:
    """The theory's rows in the claims."""
    input:
        point=point_files("theory"),
        code=sources("write_theory_claims"),
    output:
        f"{STUDIES}/theory_claims.csv",
    log:
        f"{RESULTS}/logs/studies/theory_claims.log",
    conda:
        conda_environment
    threads: 1
    resources:
        mem_mb=300,
        runtime=5,
    script:
        "../scripts/theory_claims.py"
