"""A scan description from a YAML file or a mapping, with the caller's overrides."""

from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from polyray._common import InputError, validated
from polyray._config import RunConfig, ScanConfig, load_yaml, names_code, user_path, user_solver
from polyray.io._formats.named_array import with_named_arrays

# What `polyray inspect` writes for a value that it cannot know.
FILL_IN = "FILL_IN"
Config = TypeVar("Config", bound=RunConfig)


def describe(scan: str | PathLike[str] | Mapping[str, Any], **overrides: Any) -> ScanConfig:
    """Validate a scan. Overrides that are not None replace its top-level keys. Only they can name code."""
    config, origin = _described(scan, overrides)
    materials, channels = config.materials, sum(len(each.bins) for each in config.channels.values())
    # A user's solver may have more.
    if channels < len(materials) and not names_code(config.method.solver):
        raise InputError(
            f"{origin}: {len(materials)} materials ({', '.join(materials)}) need at least as many "
            f"channels, but there are {channels}"
        )
    return config


def describe_rays(scan: Path, **overrides: Any) -> ScanConfig:
    """For reading the data alone: a spectrum that is absent or unfinished gets a stand-in."""
    return _described(scan, overrides, _with_stand_ins)[0]


def _with_stand_ins(raw: Any) -> Any:
    if not isinstance(raw, dict) or not isinstance(raw.get("channels"), dict):
        return raw
    channels = dict(raw["channels"])
    for name, channel in channels.items():
        if isinstance(channel, dict) and any(keys_to_fill_in(channel.get("spectrum", FILL_IN), "spectrum")):
            # The thresholds say how many energy bins the data have.
            kept = channel.get("spectrum")
            for key in ("detector", "thresholds_kev"):
                kept = kept.get(key) if isinstance(kept, dict) else None
            channels[name] = channel | {"spectrum": {"kvp": 500, "detector": {"thresholds_kev": kept}}}
    return raw | {"channels": channels}


def _described(
    scan: Any, overrides: dict[str, Any], prepared: Callable[[Any], Any] = lambda raw: raw
) -> tuple[ScanConfig, str]:
    if isinstance(scan, Mapping):
        raw, folder, origin = with_named_arrays(scan), Path(), "the scan"
    elif not isinstance(scan, str | PathLike):
        raise InputError(f"scan must be a Scan, a YAML file's path or a mapping, not a {type(scan).__name__}")
    else:
        path = user_path(scan)
        if path.is_dir():
            raise InputError(f"'{path}' is a folder; name the scan's YAML file")
        raw, folder, origin = prepared(load_yaml(path)), path.parent, str(path)
    if left := list(keys_to_fill_in(raw)):
        raise InputError(f"{origin}: replace {FILL_IN} with a value in {', '.join(left)}")
    if backend := overrides.pop("backend", None):
        validated(ScanConfig, raw, folder=folder, origin=origin)
        raw, origin = raw | {"backend": backend}, "the options"
    config = validated(ScanConfig, raw, folder=folder, origin=origin)
    config._source = None if isinstance(scan, Mapping) else path
    return overridden(config, overrides), origin


def overridden(config: Config, overrides: Mapping[str, Any]) -> Config:
    """With the keys that are not None. Their paths are relative to the working directory."""
    given = {key: value for key, value in overrides.items() if value is not None}
    own = {"method": user_solver(given.pop("method"))} if names_code(given.get("method")) else {}
    checked = validated(RunConfig, with_named_arrays(given), origin="the options")
    config = config.model_copy(update={key: getattr(checked, key) for key in given} | own)
    # The caller's limit comes first, then the method's own, then the scan's.
    limit = config.iterations if "iterations" in given else config.method.iterations or config.iterations
    method = config.method.model_copy(update={"iterations": limit})
    limited = config.model_copy(update={"method": method, "iterations": limit})
    # A method that was left out must not count as given.
    limited.model_fields_set.intersection_update(config.model_fields_set)
    return limited


def keys_to_fill_in(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from keys_to_fill_in(item, f"{key}.{name}" if key else str(name))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from keys_to_fill_in(item, f"{key}[{index}]")
    elif isinstance(value, str) and value == FILL_IN:
        yield key
