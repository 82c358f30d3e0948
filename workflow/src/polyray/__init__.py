"""Spectral-CT reconstruction for inconsistent geometries and ray-dependent spectra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from polyray._released import install as _install_released_paths

if TYPE_CHECKING:
    from polyray._common import InputError
    from polyray._reconstruction import Result, reconstruct, simulate
    from polyray.scan import Scan

__all__ = ["InputError", "Result", "Scan", "__version__", "reconstruct", "simulate"]
_HOMES = {"InputError": "_common", "Scan": "scan"}
_PACKAGES = ("calibration", "checks", "geometry", "io", "operators", "phantoms", "physics", "solvers")

_install_released_paths()


def __getattr__(name: str) -> Any:
    # On first use, because every workflow job imports this package.
    if name in _PACKAGES:
        return import_module(f"polyray.{name}")
    if name == "__version__":
        from importlib.metadata import version

        return version("polyray")
    if name in __all__:
        return getattr(import_module(f"polyray.{_HOMES.get(name, '_reconstruction')}"), name)
    raise AttributeError(f"module 'polyray' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
