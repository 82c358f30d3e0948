"""One scan from exact chords, saved as each kind of scanner would save it."""

from functools import cache

import h5py
import numpy as np
import tifffile
import yaml

import chords

VIEWS, ROWS, DETECTORS, WHITE = 48, 12, 56, 60_000
STEP = 360 / VIEWS
PITCH_MM, TO_AXIS_MM, TO_DETECTOR_MM = 2.0, 300.0, 480.0
AXIS_PITCH_MM = PITCH_MM * TO_AXIS_MM / TO_DETECTOR_MM
GEOMETRY = {"beam": "cone", "pitch_cm": 0.2, "source_to_axis_cm": 30.0, "source_to_detector_cm": 48.0}
ROD, HOLE = (-0.9, 0.7), (1.2, 0.6, 0.6)
SHAPES = (
    chords.Shape((0.1, 0), (2.4, 2.2), {"water": 1.0}),
    chords.disc(*ROD, 0.7, water=-1.0, bone=1.5),
    chords.ball(*HOLE, 0.3, water=-0.5),
)
TUBES = {"low": (70, "Al", 2.0), "high": (130, "Cu", 0.5)}


@cache
def counts(channel):
    """In ASTRA's directions, from 0° counter-clockwise."""
    import spekpy

    kvp, material, mm = TUBES[channel]
    tube = spekpy.Spek(kvp=kvp, th=12, dk=1, shift=0.5).filter(material, mm)
    signal = chords.KEV * np.interp(chords.KEV, *tube.get_spectrum(), left=0, right=0)
    angles = STEP * np.arange(VIEWS)
    return np.uint16(np.round(WHITE * chords.transmission(SHAPES, signal, GEOMETRY, angles, DETECTORS, ROWS)))


def pictures(channel, clockwise=False):
    """As seen from the source, with row 0 at the top."""
    return counts(channel)[np.arange(VIEWS) * (-1 if clockwise else 1), ::-1]


def fill_in_the_tubes(path):
    """As a user would, where the format does not hold them."""
    scan = yaml.safe_load(path.read_text(encoding="utf-8"))
    for name, (kvp, material, mm) in TUBES.items():
        spectrum, tube = scan["channels"][name]["spectrum"], {"kvp": kvp, "filters_mm": {material: mm}}
        spectrum |= {key: value for key, value in tube.items() if spectrum[key] == "FILL_IN"}
    path.write_text(yaml.safe_dump(scan, sort_keys=False))


def _save(folder, header, sections, name, views):
    folder.mkdir(parents=True)
    lines = [
        line
        for title, keys in sections.items()
        for line in (f"[{title}]", *(f"{k}={v}" for k, v in keys.items()))
    ]
    (folder / header).write_text("\n".join(lines) + "\n")
    for index, view in views:
        tifffile.imwrite(folder / name.format(index), view)
    return folder / header


def nikon(folder, channel):
    kvp, material, mm = TUBES[channel]
    sections = {
        "XTekCT": {
            "Name": "part 1", "SrcToObject": TO_AXIS_MM, "SrcToDetector": TO_DETECTOR_MM,
            "DetectorPixelsX": DETECTORS, "DetectorPixelsY": ROWS, "DetectorPixelSizeX": PITCH_MM,
            "DetectorPixelSizeY": PITCH_MM, "DetectorOffsetX": 0.0, "ObjectOffsetX": 0.0, "WhiteLevel": WHITE,
            "Projections": VIEWS, "InitialAngle": 0.0, "AngularStep": STEP,
        },
        "Xrays": {"XraykV": kvp},
        "CTPro": {"Filter_ThicknessMM": mm, "Filter_Material": {"Al": "Aluminium", "Cu": "Copper"}[material]},
    }  # fmt: skip
    return _save(
        folder, "part 1.xtekct", sections, "part 1_{:04}.tif", enumerate(pictures(channel)[..., ::-1], 1)
    )


def skyscan(folder, channel):
    kvp, material, mm = TUBES[channel]
    sections = {
        "System": {"Scanner": "SkyScan1272", "Camera Pixel Size (um)": 7.4},
        "Acquisition": {
            "Filename Prefix": "rat~00", "Number Of Files": f" {VIEWS}", "Number Of Rows": ROWS,
            "Number Of Columns": DETECTORS, "Optical Axis (line)": ROWS // 2,
            "Camera to Source (mm)": TO_DETECTOR_MM, "Object to Source (mm)": TO_AXIS_MM,
            "Source Voltage (kV)": kvp, "Image Pixel Size (um)": 1000 * AXIS_PITCH_MM,
            "Reference Intensity": WHITE, "Rotation Step (deg)": STEP, "Filter": f"{material} {mm}mm",
            "Rotation Direction": "CC",
        },
    }  # fmt: skip
    return _save(folder, "rat~00.log", sections, "rat~00{:08}.tif", enumerate(pictures(channel)))


def waygate(folder, channel):
    kvp, material, mm = TUBES[channel]
    sections = {
        "Geometry": {
            "FDD": TO_DETECTOR_MM, "FOD": TO_AXIS_MM, "VoxelSizeX": AXIS_PITCH_MM, "cx": (DETECTORS - 1) / 2,
            "cy": (ROWS - 1) / 2, "CalibValue": 0.0,
        },
        "CalibValue": {"NumberImages": 18},
        "CT": {"NumberImages": VIEWS, "RotationSector": 360.0},
        "Image": {"DimX": DETECTORS, "DimY": ROWS, "FreeRay": WHITE},
        "Detector": {"PixelsizeX": PITCH_MM, "PixelsizeY": PITCH_MM},
        "Xray": {"Voltage": kvp, "Filter": f"{mm} mm {material}"},
    }  # fmt: skip
    views = [*pictures(channel), pictures(channel)[0]]
    return _save(folder, "tooth.pca", sections, "tooth{:05}.tif", enumerate(views, 1))


def nxtomo(folder, channel):
    """The package has no field for a tube's voltage or filter."""
    import pint
    from nxtomo import NXtomo

    units, blank = pint.get_application_registry(), np.ones((2, ROWS, DETECTORS), np.uint16)
    views = pictures(channel, clockwise=True)
    scan = NXtomo()
    detector = scan.instrument.detector
    detector.data = np.concatenate([90 * blank, (WHITE + 90) * blank, views + 90, views[:1]])
    detector.image_key_control = [2, 2, 1, 1, *[0] * VIEWS, -1]
    scan.sample.rotation_angle = np.array([0, 0, 0, 0, *STEP * np.arange(VIEWS), 0]) * units.degree
    detector.x_pixel_size = detector.y_pixel_size = 1000 * PITCH_MM * units.micrometer
    detector.distance = (TO_DETECTOR_MM - TO_AXIS_MM) * units.millimeter
    scan.instrument.source.distance = -TO_AXIS_MM / 1000 * units.meter
    folder.mkdir(parents=True)
    scan.save(str(folder / "scan.nx"), "entry0000")
    return folder / "scan.nx"


def data_exchange(folder, channel):
    _, material, mm = TUBES[channel]
    folder.mkdir(parents=True)
    with h5py.File(folder / "scan.h5", "w") as file:
        file["exchange/data"] = pictures(channel).transpose(1, 0, 2) + 90
        file["exchange/data"].attrs["axes"] = "y:theta:x"
        for name, level in (("white", WHITE + 90), ("dark", 90)):
            file[f"exchange/data_{name}"] = np.full((VIEWS, ROWS, DETECTORS), level)
            file[f"exchange/data_{name}"].attrs["axes"] = f"theta_{name}:y:x"
        file["exchange/theta"] = np.deg2rad(STEP * np.arange(VIEWS))
        file["exchange/theta"].attrs["units"] = "rad"
        instrument = file.create_group("measurement/instrument")
        instrument["source/geometry/translation/distances"] = [0, 0, -TO_AXIS_MM / 1000]
        instrument["detector/geometry/translation/distances"] = [0, 0, TO_DETECTOR_MM - TO_AXIS_MM]
        instrument["detector/geometry/translation/distances"].attrs["units"] = "mm"
        instrument["detector/pixel_size_x"], instrument["detector/binning_x"] = PITCH_MM / 2000, 2
        instrument["attenuator/description"], instrument["attenuator/thickness"] = material, mm / 1000
    return folder / "scan.h5"
