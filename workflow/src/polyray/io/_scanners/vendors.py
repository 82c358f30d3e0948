"""Where each vendor's header keeps each quantity.

| quantity | meaning |
|---|---|
| source_to_axis, source_to_detector, axis_to_detector | any two of the three |
| pitch, row_pitch | of the detector; times `binning` and over `lens`, where those are given |
| axis_pitch, axis_row_pitch | of the rays at the axis; they overrule the detector's |
| aspect | row_pitch over pitch |
| voxel | of the vendor's reconstruction, which shows a binning that `pitch` leaves out |
| axis_column, axis_row | the pixel that the central ray meets, counted from 0 |
| axis_columns | to add to axis_column |
| axis_position | axis_column, or the same counted from the detector's middle: writers differ |
| axis_line | the same as axis_row, counted from the picture's upper edge |
| axis_shift | of the axis itself, towards the higher columns |
| shadow_top, shadow_bottom | the same for its shadow on the detector |
| roll | the axis' lean in degrees, with its top towards the lower columns |
| detector_shift, detector_rise | of the detector's middle, towards the higher columns and upwards |
| start, step, sector, angles | in degrees; `sector` is the step times the views |
| feed | of a helix, in a turn |
| lifts | the sample's height in each frame |
| parts, position | the number of circles in a stack, and the height of this one |
| trajectory | anything but `ROUND` is a helix of unknown feed |
| white | the reading in air, where the scanner has already applied its flat field |
| flat_times | `Both`, if the flat fields are from before and after the scan |
| flat_level, dark_level | one reading, in place of frames that were not taken |
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Vendor:
    name: str
    keys: Mapping[str, str]  # by quantity; alternatives stand between |
    always: tuple[str, ...]  # a header that lacks one of these quantities is damaged
    length_unit: str  # where a key states none
    pixel_unit: str = ""  # the same for a pixel's size, unless the number can only be metres
    suffix: str = ""  # of a text header
    clockwise: bool = False  # positive angles turn the source clockwise, seen from above
    reversed_detector: bool = False
    closing_view: bool = False  # a last picture may repeat the first
    angle_files: tuple[str, ...] = ()  # patterns beside the header
    stage_suffix: str = ""  # of a table of the stage's axes in each picture
    # Keys for features that the model lacks, each with the value that means the feature is off.
    unmodelled: Mapping[str, str] = field(default_factory=dict)

    def keys_of(self, quantity: str) -> list[str]:
        return self.keys[quantity].split("|") if quantity in self.keys else []


_SIZES = ("views", "rows", "detectors")

NIKON = Vendor(
    "Nikon",
    {
        "prefix": "XTekCT/Name",
        "folder": "InputFolderName",
        "views": "Projections",
        "rows": "DetectorPixelsY",
        "detectors": "DetectorPixelsX",
        "source_to_axis": "SrcToObject",
        "source_to_detector": "SrcToDetector",
        "pitch": "DetectorPixelSizeX",
        "row_pitch": "DetectorPixelSizeY",
        "axis_shift": "ObjectOffsetX",
        "shadow_top": "CentreOfRotationTop",
        "shadow_bottom": "CentreOfRotationBottom",
        "roll": "ObjectRoll",
        "detector_shift": "DetectorOffsetX",
        "detector_rise": "DetectorOffsetY",
        "start": "InitialAngle",
        "step": "AngularStep",
        "white": "WhiteLevel",
        "voltage": "XraykV",
        "filter": "Filter_Material",
        "filter_mm": "Filter_ThicknessMM",
    },
    always=("source_to_axis", "source_to_detector", "detectors", "rows", "pitch", "views", "step"),
    length_unit="mm",
    suffix=".xtekct",
    reversed_detector=True,
    closing_view=True,
    angle_files=("*_ctdata.txt", "*.ang"),
    unmodelled={"ObjectTilt": "0"},
)

NIKON_HELIX = replace(
    NIKON,
    keys={**NIKON.keys, "prefix": "XTekHelixCT/Name", "feed": "XTekHelixCT/Pitch"},
    always=(*NIKON.always, "feed"),
    suffix=".xtekhelixct",
    unmodelled={**NIKON.unmodelled, "ObjectOffsetXStart": "0", "ObjectOffsetXEnd": "0"},
)

SKYSCAN = Vendor(
    "Bruker SkyScan",
    {
        "prefix": "Filename Prefix",
        "views": "Acquisition/Number Of Files",
        "rows": "Number Of Rows",
        "detectors": "Number Of Columns",
        "source_to_axis": "Object to Source (mm)",
        "source_to_detector": "Camera to Source (mm)",
        # The camera's own pixel size is that of the chip behind the optics.
        "axis_pitch": "Acquisition/Image Pixel Size (um)",
        # Older logs have CameraXYRatio, whose meaning nothing confirms.
        "aspect": "Camera X/Y Ratio",
        "parts": "Number of connected scans",
        "position": "Scanning position|Vertical Object Position (mm)",
        "trajectory": "Scanning Trajectory",
        "axis_line": "Optical Axis (line)",
        "step": "Rotation Step (deg)",
        "direction": "Rotation Direction",
        "white": "Reference Intensity",
        "voltage": "Source Voltage (kV)",
        "filter": "Acquisition/Filter",
    },
    always=(*_SIZES, "source_to_detector", "source_to_axis", "axis_pitch", "step"),
    length_unit="mm",
    suffix=".log",
    unmodelled={
        "Flat Field Correction": "ON",
        "Number Of Horizontal Offset Positions": "1",
    },
)

WAYGATE = Vendor(
    "Waygate",
    {
        "views": "CT/NumberImages",
        "rows": "Image/DimY",
        "detectors": "Image/DimX",
        "source_to_axis": "Geometry/FOD",
        "source_to_detector": "Geometry/FDD",
        "pitch": "Detector/PixelsizeX",
        "row_pitch": "Detector/PixelsizeY",
        "voxel": "Geometry/VoxelSizeX",
        "axis_column": "Geometry/cx",
        "axis_columns": "Geometry/CalibValue",
        "axis_row": "Geometry/cy",
        "sector": "CT/RotationSector",
        "white": "Image/FreeRay",
        "voltage": "Xray/Voltage",
        "filter": "Xray/Filter",
    },
    always=("source_to_detector", "source_to_axis", *_SIZES, "sector", "pitch"),
    length_unit="mm",
    suffix=".pca",
    stage_suffix=".pcj",
    closing_view=True,
    unmodelled={"Geometry/Tilt": "0", "Geometry/DetectorRot": "0", "Image/Rotation": "0"},
)

NXTOMO = Vendor(
    "NXtomo",
    {
        "data": "instrument/detector/data|data/data",
        # The first also marks the views that were taken only for alignment.
        "image_key": "instrument/detector/image_key_control|instrument/detector/image_key|data/image_key",
        "angles": "sample/rotation_angle|data/rotation_angle",
        "lifts": "sample/y_translation",
        "source_to_axis": "instrument/source/distance",
        "axis_to_detector": "instrument/detector/distance",
        "pitch": "instrument/detector/x_pixel_size",
        "row_pitch": "instrument/detector/y_pixel_size",
        "axis_pitch": "sample/x_pixel_size",
        "axis_row_pitch": "sample/y_pixel_size",
        "axis_position": "instrument/detector/x_rotation_axis_pixel_position",
        "columns_flipped": "instrument/detector/transformations/ry|instrument/detector/x_flipped",
        "rows_flipped": "instrument/detector/transformations/rx|instrument/detector/y_flipped",
        "both_flipped": "instrument/detector/transformations/rz",
        "source_type": "instrument/source/type",
        "voltage": "instrument/source/voltage",
        "filter": "instrument/attenuator/type|instrument/filter/description",
        "filter_thickness": "instrument/attenuator/thickness|instrument/filter/thickness",
    },
    always=("data", "image_key", "angles"),
    length_unit="mm",
    pixel_unit="um",
    clockwise=True,
)

_INSTRUMENT = "measurement/instrument"
_OBJECTIVE = f"{_INSTRUMENT}/detection_system/objective"
DATA_EXCHANGE = Vendor(
    "Data Exchange",
    {
        "data": "exchange/data",
        "flat": "exchange/data_white",
        "dark": "exchange/data_dark",
        "flat_level": "process/acquisition/flat_fields/flat_field_value",
        "flat_times": "process/acquisition/flat_fields/flat_field_mode",
        "dark_level": "process/acquisition/dark_fields/dark_field_value|"
        f"{_INSTRUMENT}/detector/dark_field_value",
        "angles": "exchange/theta",
        "source_to_axis": f"{_INSTRUMENT}/source/distance|"
        f"{_INSTRUMENT}/source/geometry/translation/distances",
        "axis_to_detector": f"{_INSTRUMENT}/detector/distance|"
        f"{_INSTRUMENT}/detector/geometry/translation/distances",
        "pitch": f"{_INSTRUMENT}/detector/pixel_size_x|{_INSTRUMENT}/detector/x_pixel_size|"
        f"{_INSTRUMENT}/detector/pixel_size",
        "row_pitch": f"{_INSTRUMENT}/detector/pixel_size_y|{_INSTRUMENT}/detector/y_pixel_size",
        "axis_pitch": f"{_OBJECTIVE}/resolution|{_INSTRUMENT}/detector/actual_pixel_size_x",
        "binning": f"{_INSTRUMENT}/detector/binning_x",
        "row_binning": f"{_INSTRUMENT}/detector/binning_y",
        "lens": f"{_OBJECTIVE}/magnification|{_OBJECTIVE}/camera_objective|"
        f"{_INSTRUMENT}/detector/objective/magnification|{_INSTRUMENT}/objective/magnification",
        "voltage": f"{_INSTRUMENT}/source/voltage",
        "filter": f"{_INSTRUMENT}/attenuator/description|{_INSTRUMENT}/attenuator/type",
        "filter_thickness": f"{_INSTRUMENT}/attenuator/thickness",
    },
    always=("data",),
    length_unit="m",
    pixel_unit="um",
    unmodelled={"process/acquisition/flat_fields/different_flat_exposure": "Same"},
)

HELTOMO = Vendor(
    "HelTomo",
    {
        "data": "sinogram",
        "angles": "angles",
        "source_to_axis": "distanceSourceOrigin",
        "source_to_detector": "distanceSourceDetector",
        # Older versions have no key with Post, and mean the size after binning.
        "pitch": "pixelSizePost|pixelSize",
        "axis_pitch": "effectivePixelSizePost|effectivePixelSize",
        "voltage": "voltage",
        "target": "target",
        "filter": "xRayFilter",
        "filter_mm": "xRayFilterThickness",
    },
    always=("data", "angles"),
    length_unit="mm",
    unmodelled={"detectorType": "EID"},
)

TEXT_VENDORS = {vendor.suffix: vendor for vendor in (NIKON, NIKON_HELIX, SKYSCAN, WAYGATE)}
