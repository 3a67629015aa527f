"""DICOM, read as it should look: rescaled, bright where it is displayed bright, padding left out."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from mfseg.compute import Array
from mfseg.io.decoding import LazyArray, UnreadableFile
from mfseg.io.source import Geometry, Source


def open_dicom(path: Path) -> Source:
    import pydicom

    header = pydicom.dcmread(path, stop_before_pixels=True)
    if "Rows" not in header:
        raise UnreadableFile(f"{path.name} is a DICOM file without an image, or is truncated.")
    frames = int(header.get("NumberOfFrames") or 1)
    colour = header.get("SamplesPerPixel", 1) > 1 or header.get("PhotometricInterpretation") == "PALETTE COLOR"
    shape = (frames,) * (frames > 1) + (header.Rows, header.Columns) + (3,) * colour
    spacing = header.get("PixelSpacing") or header.get("ImagerPixelSpacing")
    return Source(
        LazyArray(path, shape, _load, windowed=False),
        "Z" * (frames > 1) + "YX" + "C" * colour,
        geometry=Geometry((float(spacing[0]), float(spacing[1])), "mm") if spacing else Geometry(),
    )


def _load(path: Path, key: Any) -> Array:
    import pydicom
    from pydicom.pixels import apply_color_lut, apply_modality_lut

    dataset = pydicom.dcmread(path)
    stored = dataset.pixel_array
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return np.asarray(apply_color_lut(stored, dataset)[..., :3][key])
    stored = stored[key]
    if dataset.SamplesPerPixel > 1:
        return np.asarray(stored)
    values = apply_modality_lut(stored, dataset).astype(np.float32)
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        values = 2 ** int(dataset.BitsStored) - 1 - values
    if (padding := dataset.get("PixelPaddingValue")) is not None:
        low, high = sorted((padding, dataset.get("PixelPaddingRangeLimit", padding)))
        values[(low <= stored) & (stored <= high)] = np.nan
    return np.asarray(values)
