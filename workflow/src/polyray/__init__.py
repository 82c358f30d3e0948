"""Spectral-CT reconstruction for inconsistent geometries and ray-dependent spectra."""

from typing import TYPE_CHECKING, Any

from polyray._api import reconstruct, simulate
from polyray._errors import InputError

if TYPE_CHECKING:
    from polyray._scans.result import Result

__all__ = ["InputError", "Result", "__version__", "reconstruct", "simulate"]


def __getattr__(name: str) -> Any:
    # On first use, because every workflow job imports this package.
    if name == "Result":
        from polyray._scans.result import Result

        return Result
    if name == "__version__":
        from importlib.metadata import version

        return version("polyray")
    raise AttributeError(f"module 'polyray' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
