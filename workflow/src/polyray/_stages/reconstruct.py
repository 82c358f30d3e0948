"""The stage that runs one method on one experiment."""

from polyray._config.method import parse_method
from polyray._io.results import Images, read_images, write_images, write_metrics
from polyray._runner import run
from polyray._stages.monochromatic import with_vmis
from polyray._stages.stored import Settings, read_data, read_scanner


def make_reconstruction(
    *, images: str, metrics: str, data: str, truth: str, spectra: str, attenuation: str, settings: Settings
) -> None:
    phantom = read_images(truth)
    scanner = read_scanner(spectra, attenuation, phantom.grid)
    result = run(
        scanner,
        read_data(data),
        parse_method(settings["method"]),
        settings["iterations"],
        truth=phantom.basis,
        backend=settings["backend"],
        progress=True,
    )
    found = Images(
        result.basis,
        scanner.materials,
        scanner.grid,
        status=result.status,
        reason=result.reason,
        choices=result.choices,
        settings={**phantom.settings, **settings},
    )
    write_images(images, with_vmis(found, attenuation))
    write_metrics(metrics, result.metrics)
    outcome = f"RE_f {result.metrics['re_f'][-1]:.2g} after {result.metrics['seconds'][-1]:.3g} s."
    print(*result.choices, result.reason, outcome)
