"""Monochromatic images as DICOM: one study, with a CT series in HU for each energy."""

import io
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.io._formats.results import Images, each_slice, kev_text

_LARGEST = np.iinfo(np.int16).max
_HIGHEST_KEV = 150  # of a top bin, where the spectrum comes from a file
# The standard wants these present, and allows them to be empty.
_UNKNOWN = """PatientBirthDate PatientSex ReferringPhysicianName AccessionNumber PatientPosition Laterality
    PositionReferenceIndicator KVP AcquisitionNumber""".split()  # noqa: SIM905
# Validators want these of a multi-energy image, and allow none to be empty.
_EXPOSURE = "ExposureTimeInms XRayTubeCurrentInmA ExposureInmAs"
_GANTRY = "SingleCollimationWidth TotalCollimationWidth TableHeight GantryDetectorTilt DataCollectionDiameter"
_DISTANCES = "DistanceSourceToDetector DistanceSourceToDataCollectionCenter"
_STAND_INS = "A value of 0 is not known. The times are those of the export."


def series_names(images: Images) -> list[str]:
    return [_name(energy, index) for energy in images.vmi_kev for index in range(images.grid.slices or 1)]


def _name(energy_kev: float, index: int) -> str:
    return f"dicom/vmi_{kev_text(energy_kev)}kev/slice_{index:04}.dcm"


def write_series(folder: Path, images: Images) -> None:
    from pydicom.uid import generate_uid

    grid, dataset = images.grid, _study(images)
    pixel_mm = 10 * grid.pixel_cm
    corner_mm = -pixel_mm * (grid.pixels - 1) / 2
    right_mm, up_mm, along_mm = (10 * each for each in grid.centre_cm)
    for number, (energy, image) in enumerate(zip(images.vmi_kev, images.vmi_hu, strict=True), 1):
        slope, intercept = _rescaling(each_slice(image, grid))
        dataset.SeriesInstanceUID, dataset.SeriesNumber = generate_uid(None), number
        dataset.SeriesDescription = f"VMI {energy:g} keV" + " (diverged)" * (images.status == "diverged")
        dataset.DerivationDescription = f"Virtual monochromatic image at {energy:g} keV"
        dataset.MultienergyCTCharacteristicsSequence = [_item(MonoenergeticEnergyEquivalent=float(energy))]
        dataset.RescaleSlope, dataset.RescaleIntercept = _decimals(slope, intercept)
        dataset.RealWorldValueMappingSequence = [_in_hounsfield_units(slope, intercept)]
        for index, plane in enumerate(each_slice(image, grid)):
            # Towards the feet, for the reason that `nifti_affine` gives.
            z_mm = pixel_mm * (((grid.slices or 1) - 1) / 2 - index) - along_mm
            dataset.SOPInstanceUID, dataset.InstanceNumber = generate_uid(None), index + 1
            dataset.ImagePositionPatient = _decimals(corner_mm + right_mm, corner_mm - up_mm, z_mm)
            dataset.SliceLocation = dataset.ImagePositionPatient[2]
            is_covered = images.covered is None or images.covered[index]
            dataset.ImageComments = "" if is_covered else "Not covered by the cone"
            dataset.PixelData = np.rint((plane.astype(float) - intercept) / slope).astype("<i2").tobytes()
            path = folder / _name(energy, index)
            path.parent.mkdir(parents=True, exist_ok=True)
            # Written to memory first, because pydicom drops the cause from the error of a failed write.
            dataset.save_as(encoded := io.BytesIO(), enforce_file_format=True)
            path.write_bytes(encoded.getbuffer())


def _rescaling(slices: Iterable[Floats]) -> tuple[float, float]:
    """Slope and intercept: whole HU wherever 16 bits can hold them, and nothing clipped, not even metal."""
    ends = np.array([(hu.min(), hu.max()) for hu in slices])
    low, high = float(ends.min()), float(ends.max())
    if max(-low, high) <= _LARGEST:
        return 1, 0
    return math.ceil((high / 2 - low / 2) / (_LARGEST - 1)) or 1, round(low / 2 + high / 2)


def _in_hounsfield_units(slope: float, intercept: float) -> Any:
    unit = _item(CodeValue="[hnsf'U]", CodingSchemeDesignator="UCUM", CodeMeaning="Hounsfield unit")
    mapping = _item(LUTLabel="HU", LUTExplanation="Hounsfield units", MeasurementUnitsCodeSequence=[unit])
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = float(slope), float(intercept)
    mapping.add_new("RealWorldValueFirstValueMapped", "SS", -_LARGEST)
    mapping.add_new("RealWorldValueLastValueMapped", "SS", _LARGEST)
    return mapping


def _decimals(*numbers: float) -> list[str]:
    """DICOM's decimal strings have at most 16 characters."""
    return [f"{number:.9g}" for number in numbers]


def _study(images: Images) -> Any:
    """What all slices of all series share."""
    from pydicom import FileMetaDataset
    from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid

    now, study = datetime.now(), generate_uid(None)
    spacing = _decimals(10 * images.grid.pixel_cm)
    dataset = _item(
        **dict.fromkeys(_UNKNOWN),
        SOPClassUID=CTImageStorage,
        Modality="CT",
        ImageType=["DERIVED", "SECONDARY", "AXIAL", "VMI"],
        Manufacturer="polyray",
        SoftwareVersions=version("polyray"),
        PatientName="polyray^sample",
        # Viewers would file all samples of one ID under one patient.
        PatientID=f"polyray-{study[-8:]}",
        StudyInstanceUID=study,
        StudyID="1",
        StudyDate=f"{now:%Y%m%d}",
        StudyTime=f"{now:%H%M%S}",
        FrameOfReferenceUID=generate_uid(None),
        ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
        PixelSpacing=spacing * 2,
        SliceThickness=spacing[0],
        Rows=images.grid.pixels,
        Columns=images.grid.pixels,
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=16,
        BitsStored=16,
        HighBit=15,
        PixelRepresentation=1,
        RescaleType="HU",
        WindowCenter=40,
        WindowWidth=400,
    )
    dataset.file_meta = FileMetaDataset(_item(TransferSyntaxUID=ExplicitVRLittleEndian))
    if acquisition := _acquisition(images.settings.get("channels", {}), now):
        dataset.MultienergyCTAcquisition, dataset.MultienergyCTAcquisitionSequence = "YES", [acquisition]
    return dataset


def _acquisition(channels: Mapping[str, Any], now: datetime) -> Any:
    """A source for each channel and a detector for each of its bins; None for a single spectrum."""
    items: dict[str, list[Any]] = defaultdict(list)

    def add(sequence: str, zeros: str = "", /, **values: Any) -> None:
        items[f"{sequence}Sequence"].append(_item(**dict.fromkeys(zeros.split(), 0), **values))

    paths = 0
    for source, channel in enumerate(channels.values(), 1):
        kvp, edges = channel["spectrum"].get("kvp"), channel["spectrum"]["detector"]["thresholds_kev"] or []
        bins: list[Any] = list(pairwise([*edges, max([kvp or _HIGHEST_KEV, *edges])])) or [()]
        bins = bins if channel["bin"] is None else [bins[channel["bin"]]]
        own = list(range(paths + 1, paths + 1 + len(bins)))
        paths += len(bins)
        for index, span in zip(own, bins, strict=True):
            kind: dict[str, Any] = {"MultienergyDetectorType": "PHOTON_COUNTING" if span else "INTEGRATING"}
            kind.update(zip(("NominalMinEnergy", "NominalMaxEnergy"), _decimals(*span), strict=False))
            add("MultienergyCTXRayDetector", XRayDetectorIndex=index, XRayDetectorID=str(source), **kind)
            ends = {"ReferencedXRaySourceIndex": source, "ReferencedXRayDetectorIndex": index}
            add("MultienergyCTPath", MultienergyCTPathIndex=index, **ends)
        tube = dict.fromkeys(("SourceStartDateTime", "SourceEndDateTime"), f"{now:%Y%m%d%H%M%S}")
        tube["MultienergySourceTechnique"] = "CONSTANT_SOURCE"
        add("MultienergyCTXRaySource", XRaySourceIndex=source, XRaySourceID=str(source), **tube)
        add("CTExposure", _EXPOSURE, ReferencedXRaySourceIndex=source, ExposureModulationType="NONE")
        beam = {"KVP": _decimals(kvp or 0), "FilterType": "UNKNOWN", "FilterMaterial": "UNKNOWN"}
        add("CTXRayDetails", "FocalSpots", ReferencedPathIndex=own, **beam)
        add("CTAcquisitionDetails", _GANTRY, ReferencedPathIndex=own)
        add("CTGeometry", _DISTANCES, ReferencedPathIndex=own)
    return _item(MultienergyAcquisitionDescription=_STAND_INS, **items) if paths > 1 else None


def _item(**values: Any) -> Any:
    from pydicom import Dataset

    item: Any = Dataset()
    item.update(values)
    return item
