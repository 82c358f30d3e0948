"""A scan description from a YAML file or a mapping, with the caller's overrides."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from polyray._config.base import user_path
from polyray._config.loading import load_yaml, validated
from polyray._config.scan import ScanConfig
from polyray._errors import InputError


def describe(scan: str | PathLike[str] | Mapping[str, Any], **overrides: Any) -> ScanConfig:
    """Validate a scan. Overrides that are not None replace its top-level keys."""
    if isinstance(scan, Mapping):
        raw, folder, origin = dict(scan), Path(), "the scan"
    else:
        path = user_path(scan)
        if path.is_dir():
            raise InputError(f"'{path}' is a folder; name the scan's YAML file")
        raw, folder, origin = load_yaml(path), path.parent, str(path)
    config = validated(ScanConfig, raw, folder=folder, origin=origin)
    overrides = {key: value for key, value in overrides.items() if value is not None}
    if overrides:
        config = validated(ScanConfig, raw | overrides, folder=folder, origin="the options")
    # The caller's limit comes first, then the method's own, then the scan's.
    limit = config.iterations if "iterations" in overrides else config.method.iterations or config.iterations
    method = config.method.model_copy(update={"iterations": limit})
    return config.model_copy(update={"method": method, "iterations": limit})
