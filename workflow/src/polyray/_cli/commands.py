"""The `polyray` command. Each subcommand imports what it needs, so that `--help` is quick."""

import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option
from typer.core import TyperGroup

import polyray
from polyray._common import InputError, collect_less


class _WithCleanErrors(TyperGroup):
    """A mistake in the input ends any command with one line, and no traceback."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            _fail(str(error))
        except BrokenPipeError:
            raise
        except OSError as error:
            _fail(f"'{error.filename}': {error.strerror}" if error.filename else str(error))
        except MemoryError:
            _fail("there is not enough memory; use fewer pixels or views")


# Without Rich markup, square brackets in a user's text are shown as they were typed.
app = typer.Typer(
    cls=_WithCleanErrors,
    help="Spectral-CT reconstruction for inconsistent geometries and ray-dependent spectra.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier run's files in the folder.")]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"polyray {polyray.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def inspect(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="One folder or file for each channel.")],
    out: Annotated[Path, Option(metavar="SCAN.yaml", help="The description to write.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that file if it exists.")] = False,
) -> None:
    """Write a scan's description from a scanner's folders."""
    from polyray._cli.inspection import inspect_into

    inspect_into(paths, out, overwrite=overwrite, say=typer.echo)


@app.command()
def plan(
    scan: Annotated[Path, Argument(metavar="SCAN.yaml", help="Needs only `materials` and the spectra.")],
    size_cm: Annotated[
        float | None, Option(help="The object's diameter. By default 80 % of the image's width.")
    ] = None,
    material: Annotated[str | None, Option(help="What it is made of. By default the first material.")] = None,
    density: Annotated[float | None, Option(help="In g/cm³. By default the material's own, or 1.")] = None,
    region_cm: Annotated[
        float | None, Option(help="The diameter of the region. By default a tenth of the object's.")
    ] = None,
    photons: Annotated[
        float | None, Option(help="What a ray detects in air. By default a `flat` that is a number, or 1e5.")
    ] = None,
    views: Annotated[int | None, Option(help="Of each channel. By default from the angles, or 360.")] = None,
    dose_mgy: Annotated[float | None, Option(help="Scale all channels' photons to this dose.")] = None,
) -> None:
    """Predict a scan's noise before taking it, and suggest voltages and filters."""
    from polyray._cli.planning import plan_lines
    from polyray._config import user_path

    options = {"size_cm": size_cm, "material": material, "density": density, "region_cm": region_cm}
    for line in plan_lines(user_path(scan), **options, photons=photons, views=views, dose_mgy=dose_mgy):
        typer.echo(line)


@app.command()
def preview(
    scan: Annotated[Path, Argument(metavar="SCAN.yaml", help="Its spectra may be missing or FILL_IN.")],
    out: Annotated[Path, Option(metavar="FILE.png", help="The picture to write.")],
    memory_gb: Annotated[
        float | None, Option(metavar="GB", help="The full run's limit. By default, most of the RAM.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that file if it exists.")] = False,
) -> None:
    """Show a scan by FBP or FDK, and estimate a volume's full run."""
    from polyray._cli.first_run import compiling
    from polyray._config import user_path
    from polyray._reconstruction import preview_into
    from polyray.io._internal import describe_rays

    config = describe_rays(scan, memory_gb=memory_gb)
    with compiling(partial(typer.echo, err=True), ahead=False):
        preview_into(user_path(out), config, overwrite=overwrite, say=typer.echo)


@app.command()
def reconstruct(
    scan: Annotated[Path, Argument(metavar="SCAN.yaml", help="The scan's description.")],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for images.h5, report.html and the rest.")],
    method: Annotated[
        str | None,
        Option(
            help="raywise, raywise-tv, proposed, proposed-median, proposed-l2mean, afire, nkm, ncpd, "
            "image-domain, projection-domain, mechlem, or your own as file.py:function. By default the "
            "scan's, or else raywise."
        ),
    ] = None,
    iterations: Annotated[
        int | None, Option(min=1, help="The iteration limit. By default the scan's, or else 50.")
    ] = None,
    export: Annotated[
        list[str] | None,
        Option(metavar="FORMAT", help="Also write tiff, nifti, dicom or ome-zarr; may be repeated."),
    ] = None,
    backend: Annotated[str | None, Option(help="The projectors: numba or astra.")] = None,
    threads: Annotated[int | None, Option(min=1, help="Threads to use. By default, all cores.")] = None,
    memory_gb: Annotated[
        float | None,
        Option(metavar="GB", help="Solve a volume in slabs if it needs more. By default, most of the RAM."),
    ] = None,
    strict: Annotated[
        bool,
        Option("--strict", help="Save the results, but fail on any warning or unless the solver converged."),
    ] = False,
    overwrite: _Overwrite = False,
) -> None:
    """Reconstruct a scan into basis images and monochromatic images."""
    from polyray.io._internal import describe

    keys = {"method": method, "iterations": iterations, "export": export or None, "memory_gb": memory_gb}
    config = describe(scan, backend=backend, **keys)

    from polyray._cli.first_run import compiling
    from polyray._config import user_path
    from polyray._reconstruction import reconstruct_into
    from polyray.operators._internal import set_threads

    if threads:
        set_threads(threads)
    is_slice = all(channel.geometry.beam != "cone" for channel in config.channels.values())
    with compiling(partial(typer.echo, err=True), ahead=is_slice):
        result = reconstruct_into(user_path(out), config, overwrite=overwrite, say=_above_the_bar)
    if strict and (result.warnings or result.status != "converged"):
        _fail(f"--strict: {len(result.warnings)} warning(s), and the solver's status is {result.status}")


@app.command()
def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="Folder for scan.yaml and its files.")],
    phantom: Annotated[
        str | None,
        Option(help="forbild (the default), shepp-logan, or a CT as DICOM or NIfTI. For a cone, spheres."),
    ] = None,
    pixels: Annotated[
        int | None, Option(help="Pixels along each side of the image. By default 128, or 64 for a cone.")
    ] = None,
    beam: Annotated[str, Option(help="fan, parallel or cone.")] = "fan",
    preset: Annotated[str, Option(help="kv-switching, dual-source or photon-counting.")] = "kv-switching",
    photons: Annotated[float, Option(help="A ray's count in air; 0 for data without noise.")] = 1e6,
    seed: Annotated[int, Option(help="Seed of the noise.")] = 0,
    scatter: Annotated[bool, Option("--scatter", help="Add the phantom's scatter to the data.")] = False,
    glare: Annotated[
        tuple[float, float] | None,
        Option(metavar="SHARE WIDTH_CM", help="Add the detector's long-range blur."),
    ] = None,
    overwrite: _Overwrite = False,
) -> None:
    """Write a simulated scan, as an example to start from."""
    from polyray._cli.first_run import compiling

    with compiling(partial(typer.echo, err=True), ahead=False):
        scan = polyray.simulate(
            out,
            phantom=phantom,
            pixels=pixels,
            beam=beam,
            preset=preset,
            photons=photons,
            seed=seed,
            scatter=scatter,
            glare={"share": glare[0], "width_cm": glare[1]} if glare else None,
            overwrite=overwrite,
        )
    command = shlex.join(["polyray", "reconstruct", str(scan), "--out", str(scan.parent / "result")])
    typer.echo(f"Wrote {scan}. Reconstruct it with:\n  {command}")


@app.command()
def init(folder: Annotated[Path, Argument(metavar="DIR", help="Folder for the workflow.")]) -> None:
    """Write a runnable Snakemake workflow."""
    from polyray._cli import scaffold as _scaffold

    _scaffold.init(folder)
    typer.echo(f"Wrote a workflow. Run it with:\n  cd {shlex.quote(str(folder))} && snakemake --cores all")


def _above_the_bar(line: str) -> None:
    """A progress bar replaces `sys.stdout`, which `echo` by itself would bypass."""
    typer.echo(line, sys.stdout if hasattr(sys.stdout, "rich_proxied_file") else None)


def _fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(1)


def main() -> None:
    collect_less()
    app(prog_name="polyray")
