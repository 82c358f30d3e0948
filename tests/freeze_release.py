"""What a release promises, as data: `python tests/freeze_release.py tests/release/<commit>.zip`.

Run it with that release installed. The tests in tests/release hold the current code to every such archive.
"""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
import typer
import yaml

import chords
import polyray

# It reaches every script but the benchmark's, in few jobs.
SMALL = {
    "phantoms": {"forbild": {"pixels": 12}},
    "experiments": {
        "noiseless": {"views": 36, "detectors": 36, "methods": ["proposed", "raywise"], "iterations": 20}
    }
    | dict.fromkeys(["noisy", "aggregation", "noisy-strong", "four-bin", "fan", "dose_race"]),
    "scans": {"example": "example/scan.yaml"},
    "studies": {
        "phantom": {"source": "forbild", "pixels": 8},
        "wrong_spectra": {"kvp_errors": [], "filter_errors_mm": [], "bowtie_errors": [], "ensembles": None},
        "theory": {"pixels": 4, "iterations": 8, "cases": {"mild": None, "thin": None}},
    }
    | {"coverage": None}
    | dict.fromkeys(["ray_dependence", "sampling", "inverse_crime", "options", "choices", "cone_angle"]),
    "timed_threads": 1,
}
METHODS = ("raywise", "proposed", "proposed-median", "afire", "nkm", "ncpd")


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return {each.name: [each.kind.name, repr(each.default)] for each in listed}


def calls():
    """The parameters of each exported function, and the attributes of each exported class."""
    found = {}
    for name in polyray.__all__:
        value = getattr(polyray, name)
        if inspect.isfunction(value):
            found[name] = parameters(value)
        else:
            names = [*vars(value), *(field.name for field in fields(value))] if is_dataclass(value) else []
            found[name] = {each: None for each in names if not each.startswith("_")}
    return found


def library():
    """The parameters of everything that the public packages export."""
    packages = [getattr(polyray, name) for name in dir(polyray) if name not in polyray.__all__]
    return {
        f"{package.__name__}.{name}": parameters(getattr(package, name))
        for package in packages
        for name in package.__all__
    }


def library_results():
    """What has one right answer, through the public library alone."""
    from polyray.geometry import ConeBeam, FanBeam, ImageGrid, ParallelBeam
    from polyray.operators import Channel, ForwardModel, Projector, fbp
    from polyray.phantoms import forbild, shepp_logan
    from polyray.physics import Spectrum, mass_attenuation, tube_spectrum
    from polyray.solvers import solve

    angles, distances = np.arange(36) * np.pi / 18, {"source_to_axis_cm": 30, "source_to_detector_cm": 48}
    beams = {
        "parallel": (ImageGrid(12, 10), ParallelBeam(angles / 2, 24, 0.6)),
        "fan": (ImageGrid(12, 10), FanBeam(angles, 24, 1.0, **distances)),
        "cone": (ImageGrid(12, 10, 4), ConeBeam(angles, 24, 1.0, rows=8, **distances)),
    }
    tubes = [tube_spectrum(80, {"Al": 2.5}), tube_spectrum(140, {"Al": 2.5, "Cu": 1})]
    found = {"tube": tubes[0].photons, "bone": mass_attenuation("bone", [30, 60, 120])}
    for name, (grid, beam) in beams.items():
        lines = Spectrum([40, 60, 90], [1, 2, 1])
        channels = [Channel(beam, tubes[0], scatter=0.01), Channel(beam, tubes[1]), Channel(beam, lines)]
        model, truth = ForwardModel(grid, channels, ["water", "bone"]), forbild(grid)
        sinograms, data = Projector(grid, beam)(truth), model(truth)
        results = {
            "phantom": shepp_logan(grid),
            "projection": sinograms,
            "adjoint": Projector(grid, beam).adjoint(sinograms),
            "fbp": fbp(grid, beam, sinograms),
            "data": data,
            "jvp": model.jvp(truth, truth),
            "vjp": model.vjp(truth, data),
            "proposed": solve(model, data, "proposed", iterations=3).basis,
        }
        found |= {f"{name} {key}": np.array(value) for key, value in results.items()}
    return found


def flags():
    commands = typer.main.get_command(import_module("polyray._cli.commands").app).commands
    return {
        name: {flag: [each.required, repr(each.default)] for each in command.params for flag in each.opts}
        for name, command in commands.items()
    }


def keys(model):
    """Every dotted key of a config model."""
    schema = model.model_json_schema()

    def below(node, path):
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        for name, child in node.get("properties", {}).items():
            yield f"{path}{name}"
            yield from below(child, f"{path}{name}.")
        others = [node.get("additionalProperties"), node.get("items"), *node.get("anyOf", ())]
        for child in (each for each in others if isinstance(each, dict)):
            yield from below(child, path)

    return sorted(set(below(schema, "")))


def config_keys():
    return {
        "workflow": keys(import_module("polyray._config.workflow").WorkflowConfig),
        "scan": keys(import_module("polyray._config.scan").ScanConfig),
    }


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, (done.stdout + done.stderr)[-6000:]
    return done.stdout + done.stderr


def planned(folder):
    """The rules of the shipped config's targets, and the files that they would write."""
    plan = snakemake(folder, "all", "paper", "studies", "benchmark", "--dry-run", "--forceall")
    jobs = re.findall(r"^Job \d+: (\w+):(.*)", plan, re.MULTILINE)
    return sorted({rule for rule, _ in jobs}), sorted({path for _, paths in jobs for path in paths.split()})


def stored_description(folder, description):
    """With files for its arrays."""
    Path(folder).mkdir()
    for name, channel in description["channels"].items():
        np.save(f"{folder}/{name}.npy", channel["data"]["file"].astype("f4"))
        np.savetxt(f"{folder}/{name}.csv", channel["spectrum"]["file"], delimiter=",")
        channel["data"]["file"], channel["spectrum"]["file"] = f"{name}.npy", f"{name}.csv"
    Path(folder, "scan.yaml").write_text(yaml.safe_dump(description, sort_keys=False))
    return f"{folder}/scan.yaml"


def freeze_scans():
    """A volume, and a scan whose axis and tubes are not as stated, with its calibrated description."""
    volume = chords.scan(geometry=chords.CONE | {"pitch_cm": 1.0}, views=48, detectors=32, rows=8, pixels=16)
    volume = stored_description("volume", volume)
    for method in ("proposed", "raywise-tv"):
        polyray.reconstruct(volume, method=method, iterations=6).save(f"volume/{method}")
    tubes = {"low": chords.tube(77, al_mm=3.5), "high": chords.tube(137, cu_mm=1.1)}
    water = {"centre_cm": [0, -3], "radius_cm": 1.5, "density": {"water": 1.0}}
    fitted = dict.fromkeys(["geometry", "gain", "rings", "outliers"], True) | {
        "spectra": {"regions": [water]}
    }
    faulty = chords.scan(views=120, seed=0, true={"offset_cm": 0.4, "spectra": tubes})
    faulty = stored_description("faulty", faulty | {"calibrate": fitted, "method": "raywise-tv"})
    polyray.reconstruct(faulty).save("faulty/result")
    # It names the data by absolute paths, which would not outlast this folder.
    calibrated = Path("faulty/result/calibrated.yaml")
    calibrated.write_text(calibrated.read_text().replace(str(Path("faulty").resolve()), ".."))


def freeze(folder):
    subprocess.run([sys.executable, "-m", "polyray", "init", folder], check=True)
    os.chdir(folder)
    rules, paths = planned(folder)
    surface = {"calls": calls(), "flags": flags(), "keys": config_keys(), "rules": rules, "paths": paths}
    Path("surface.json").write_text(json.dumps(surface | {"library": library()}, indent=1))
    np.savez_compressed("library.npz", **library_results())
    freeze_scans()
    scan = polyray.simulate("example", pixels=16)
    for method in METHODS:
        polyray.reconstruct(scan, method=method, iterations=6).save(f"example/{method}")
    Path("small.yaml").write_text(yaml.safe_dump(SMALL))
    snakemake(folder, "--configfile", "small.yaml", "--config", "results=stored", "--cores", "all")
    for bulky in (".snakemake", "stored/logs"):
        shutil.rmtree(bulky)
    for picture in [*Path().rglob("*.png"), *Path().rglob("*.pdf"), *Path().rglob("report.html")]:
        picture.write_bytes(b"")


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        freeze(scratch)
        shutil.make_archive(str(archive.with_suffix("")), "zip", scratch)
