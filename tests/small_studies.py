"""Studies on a disc of a few pixels, run without Snakemake."""

from polyray._common.settings import validated
from polyray._config.workflow import WorkflowConfig
from polyray._paper.studies.outcome import run_point
from polyray._paper.studies.points import study_points

DISC = {
    "source": "ellipses",
    "pixels": 12,
    "width_cm": 10,
    "ellipses": [
        {"material": "water", "density": 1, "radius_cm": 4},
        {"material": "bone", "density": 1, "radius_cm": 1.2, "centre_cm": [1, 1.5]},
    ],
}


def planned(config=None, **studies):
    raw = (config or {}) | {"studies": {"phantom": DISC} | studies}
    return study_points(validated(WorkflowConfig, raw, folder=".", origin="config"))


def plain(value):
    """What the workflow hands to a job: plain data whose keys have lost their order."""
    if hasattr(value, "model_dump"):
        return plain(value.model_dump(mode="json"))
    if isinstance(value, dict):
        return {key: plain(value[key]) for key in sorted(value)}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def measured(folder, **studies):
    """The point files of the one study among `studies`."""
    (points,) = planned(**studies).values()
    for name, point in points.items():
        run_point(folder / f"{name}.h5", point.module, plain(point.settings))
    return [str(folder / f"{name}.h5") for name in points]
