"""Small CT files for tests."""

import struct

import nibabel
import numpy as np
from pydicom import Dataset, FileMetaDataset, dcmwrite, encaps, uid

from polyray.io._formats.ct_slice import chosen_slice
from polyray.io._formats.nifti import open_nifti_volume


def ct_numbers(*shape, seed=0):
    """Whole CT numbers with no symmetry."""
    return np.random.default_rng(seed).integers(-1000, 2000, shape).astype(float)


def item(**tags):
    dataset = Dataset()
    dataset.update({keyword: value for keyword, value in tags.items() if value is not None})
    return dataset


def write_dicom(path, stored, dtype="<i2", syntax=uid.ExplicitVRLittleEndian, preamble=True, **tags):
    """A tag given as None is left out."""
    stored = np.asarray(stored).astype(dtype)
    defaults = {
        "SOPClassUID": uid.CTImageStorage,
        "SOPInstanceUID": uid.generate_uid(),
        "SeriesInstanceUID": "1.2.3",
        "SeriesNumber": 1,
        "Modality": "CT",
        "Rows": stored.shape[-2],
        "Columns": stored.shape[-1],
        "NumberOfFrames": len(stored) if stored.ndim == 3 else None,
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": int(stored.dtype.kind == "i"),
        "PixelSpacing": [2, 2],
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "RescaleSlope": 1,
        "RescaleIntercept": 0,
    }
    dataset = item(**defaults | tags)
    dataset.add_new("PixelData", "OW", stored.tobytes())
    if not preamble:
        dcmwrite(path, dataset, implicit_vr=syntax.is_implicit_VR, little_endian=True)
        return path
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian if syntax.is_compressed else syntax
    if syntax == uid.JPEGLosslessSV1:
        dataset.file_meta.TransferSyntaxUID = syntax
        dataset.add_new("PixelData", "OB", encaps.encapsulate([_lossless_jpeg(stored)]))
    elif syntax.is_compressed:
        dataset.compress(syntax)
    dcmwrite(path, dataset, enforce_file_format=True)
    return path


def _lossless_jpeg(image):
    """pydicom has no encoder for it. Left-neighbour prediction; each size class is its own 5-bit code."""
    image = image.astype(int)
    predicted = np.roll(image, 1, axis=1)
    predicted[:, 0] = [2**15, *image[:-1, 0]]
    bits = ""
    for difference in (image - predicted).ravel().tolist():
        size = abs(difference).bit_length()
        extra = difference if difference > 0 else difference + 2**size - 1
        bits += f"{size:05b}" + (f"{extra:0{size}b}" if 0 < size < 16 else "")
    bits += "1" * (-len(bits) % 8)
    segments = {
        0xC3: struct.pack(">BHH4B", 16, *image.shape, 1, 1, 0x11, 0),
        0xC4: bytes([0, 0, 0, 0, 0, 17, *[0] * 11, *range(17)]),
        0xDA: bytes([1, 1, 0, 1, 0, 0]),
    }
    head = b"".join(struct.pack(">BBH", 255, mark, len(body) + 2) + body for mark, body in segments.items())
    scan = int(bits, 2).to_bytes(len(bits) // 8).replace(b"\xff", b"\xff\0")
    return b"\xff\xd8" + head + scan + b"\xff\xd9"


def nifti_image(volume, spacing_mm=(2, 2), kind=nibabel.Nifti1Image):
    """From (slices upwards, rows, columns) as a radiologist sees them."""
    return kind(volume.T.astype(np.float32), np.diag([-spacing_mm[1], -spacing_mm[0], 5, 1]))


def open_nifti(path, index=None):
    slices = open_nifti_volume(path).slices
    return slices[chosen_slice(index, len(slices), path)]
