"""The stage that runs one method on one experiment."""

from polyray._config import parse_method
from polyray._workflow.stored_model import read_model, with_vmis
from polyray.geometry._internal import covered_slices
from polyray.io._internal import Images, Settings, read_images, read_scan, run, write_images, write_metrics


def make_reconstruction(
    *, images: str, metrics: str, data: str, truth: str, spectra: str, attenuation: str, settings: Settings
) -> None:
    phantom = read_images(truth)
    model = read_model(spectra, attenuation, phantom.grid, settings["backend"], assumed=True)
    result = run(
        read_scan(data, model),
        parse_method(settings["method"]),
        settings["iterations"],
        truth=phantom.basis,
        progress=True,
    )
    found = Images(
        result.basis,
        model.materials,
        model.grid,
        covered=covered_slices(model.grid, (channel.geometry for channel in model.channels)),
        status=result.status,
        reason=result.reason,
        choices=result.choices,
        settings={**phantom.settings, **settings},
    )
    write_images(images, with_vmis(found, attenuation))
    write_metrics(metrics, result.metrics)
    outcome = f"RE_f {result.metrics['re_f'][-1]:.2g} after {result.metrics['seconds'][-1]:.3g} s."
    print(*result.choices, result.reason, outcome)
