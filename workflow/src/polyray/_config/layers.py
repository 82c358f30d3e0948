"""The config that a run uses: config/config.yaml, then each `--configfile`, then `--config`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from polyray._common import InputError, naming, near_match, validated
from polyray._config.loading import load_yaml
from polyray._config.workflow import WorkflowConfig

# Mutually exclusive groups of keys: an overlay that sets a key of one group removes the other groups.
_ALTERNATIVES = (
    (
        {"kvp", "anode_angle_deg", "target", "transmission_um"},
        {"energy_kev"},
        {"file", "key", "unit", "photons", "energies_key", "energies_kev", "axes"},
    ),
    ({"anode_angle_deg"}, {"transmission_um"}),
    ({"compound"}, {"mass_fractions"}, {"file", "key", "unit"}),
    ({"snr_db"}, {"snr_db_centred"}, {"photons"}),
    ({"angles_deg"}, {"views", "range_deg", "start_deg"}),
    ({"feed_cm"}, {"heights_cm"}),
)


def layered_config(files: Sequence[Path], settings: Mapping[str, Any] | None = None) -> WorkflowConfig:
    """Merge and validate the files in order, then `--config` settings. Paths start at the working folder."""
    layers = [(_shown(path), load_yaml(path)) for path in files]
    if settings:
        layers.append(("--config", _from_command_line(settings)))
    merged: dict[str, Any] = {}
    for origin, layer in layers:
        before = _phantoms_in_use(merged)
        with naming(origin):
            merged = _merged(merged, layer) if merged else layer
        _drop_orphans(merged, layer, before)
    origins = " + ".join(dict.fromkeys(origin for origin, _ in layers))
    if all(value is None for value in merged.values()):
        raise InputError(f"{origins}: this sets nothing. List at least one phantom or scan")
    return validated(WorkflowConfig, merged, folder=".", origin=origins)


def _merged(lower: Mapping[str, Any], upper: Mapping[str, Any], key: str = "") -> dict[str, Any]:
    """Mappings merge, `null` removes a key, and anything else replaces what was there."""
    merged = dict(lower)
    for groups in _ALTERNATIVES if key.count(".") >= 2 else ():
        if given := [group for group in groups if any(upper.get(name) is not None for name in group)]:
            for name in set().union(*groups) - set().union(*given):
                merged.pop(name, None)
    for name, value in upper.items():
        if value is None and name in merged:
            del merged[name]
        elif value is None and key.count(".") == 1:
            if hint := near_match(name, lower):
                raise InputError(f"{key}{name}: there is no such entry to remove.{hint}")
        elif isinstance(value, dict) and isinstance(merged.get(name), dict) and name != "mass_fractions":
            merged[name] = _merged(merged[name], value, f"{key}{name.replace('.', '_')}.")
        else:
            merged[name] = value
    return merged


def _phantoms_in_use(config: Mapping[str, Any]) -> dict[str, str]:
    experiments = config.get("experiments")
    return {
        name: str(entry.get("phantom"))
        for name, entry in (experiments.items() if isinstance(experiments, dict) else ())
        if isinstance(entry, dict)
    }


def _drop_orphans(merged: dict[str, Any], layer: Mapping[str, Any], before: Mapping[str, str]) -> None:
    """Drop the phantom of a removed experiment, since it would otherwise get a default experiment."""
    after, phantoms = _phantoms_in_use(merged), merged.get("phantoms")
    mentioned = layer["phantoms"] if isinstance(layer.get("phantoms"), dict) else {}
    for experiment, phantom in before.items():
        orphaned = experiment not in after and phantom not in after.values() and phantom not in mentioned
        if orphaned and isinstance(phantoms, dict):
            phantoms.pop(phantom, None)


def _from_command_line(value: Any) -> Any:
    """Snakemake leaves every scalar inside a `--config` value as text."""
    if isinstance(value, Mapping):
        return {str(key): _from_command_line(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_from_command_line(item) for item in value]
    return None if value in ("null", "~", "") else value


def _shown(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
