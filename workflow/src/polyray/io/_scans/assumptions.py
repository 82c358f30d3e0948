"""The physical defaults that a scan relies on. A wrong one moves the densities and leaves no other trace."""

from collections.abc import Iterator

from polyray._config import ChannelConfig, ScanConfig
from polyray.scan import Finding


def assumptions(config: ScanConfig) -> list[Finding]:
    """One for each set of channels that rely on the same defaults."""
    sharing: dict[str, list[str]] = {}
    for name, channel in config.channels.items():
        if defaults := "; ".join(_defaults(channel)):
            sharing.setdefault(defaults, []).append(f"'{name}'")
    return [
        Finding("defaults", "assumption", f"Assumed for {', '.join(names)}: {defaults}.")
        for defaults, names in sharing.items()
    ]


def _defaults(channel: ChannelConfig) -> Iterator[str]:
    spectrum, detector = channel.spectrum, channel.spectrum.detector
    if "kind" not in detector.model_fields_set and not detector.thresholds_kev:
        yield "a detector that counts photons (most flat panels need `detector: integrating`)"
    if not detector.absorber_mm:
        yield "a sensor that stops every photon (`absorber_mm`)"
    if detector.thresholds_kev and detector.fwhm_kev is None and detector.response is None:
        yield "sharp thresholds (`fwhm_kev` or `response`)"
    if len(channel.bins) > 1 and "cumulative" not in channel.data.model_fields_set:
        yield "bins between the thresholds, not above each (`cumulative`)"
    if spectrum.kvp is not None:
        if "target" not in spectrum.model_fields_set:
            yield "a tungsten anode (`target`)"
        if "anode_angle_deg" not in spectrum.model_fields_set and not spectrum.transmission_um:
            yield f"an anode angle of {spectrum.anode_angle_deg:g}° (`anode_angle_deg`)"
        if "filters_mm" not in spectrum.model_fields_set:
            yield "no filter, not even the tube's window (`filters_mm`)"
    if channel.geometry.beam != "parallel" and "detector" not in channel.geometry.model_fields_set:
        yield "a flat detector, not a curved one (`geometry.detector`)"
