"""The multifractal spectra of labelled files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfseg.api.spectra import spectrum
from mfseg.batch.study.labelled import Labelled
from mfseg.image.geometry import Geometry
from mfseg.io.documents.tables import Row, pixel_measures
from mfseg.io.volumes import Imagery
from mfseg.multifractal.spectra import Spectrum
from mfseg.report.spectra import Classes, spectrum_rows
from mfseg.sampling.legend import Legend


@dataclass(frozen=True)
class NamedSpectrum:
    """That of one plane or volume, with what its labels and pixels mean."""

    found: Spectrum
    classes: Classes
    length: float  # of a pixel
    unit: str
    plane: str = ""

    def rows(self) -> list[Row]:
        return [{"plane": self.plane, **row} for row in spectrum_rows(self.found, self.classes, self.length, self.unit)]

    def over(self, scales: tuple[int, int]) -> NamedSpectrum:
        return replace(self, found=self.found.over(scales))


def whole_image(shape: tuple[int, ...], geometry: Geometry, leading: tuple[int, ...] = ()) -> Labelled:
    labels = np.broadcast_to(np.uint8(1), (*leading, *shape))
    return Labelled(labels, geometry, len(shape), Legend(["Whole image"]).filled(1))


def named_spectrum(pixels: Any, part: Any, labelled: Labelled, spacing: Any, **options: Any) -> NamedSpectrum:
    """`options` are those of `spectrum`."""
    regions = np.minimum(part, 1) if labelled.instances else part
    found = spectrum(pixels, regions.clip(0), channel_axis=-1, spacing=spacing, **options)
    return NamedSpectrum(found, labelled.classes(), *pixel_measures(labelled.geometry, labelled.ndim)[1:])


def spectra_of(labelled: Labelled, source: Imagery, **options: Any) -> Iterator[NamedSpectrum]:
    """One for each plane or volume that has labels."""
    several = len(source.indices()) > 1
    for index, part in labelled.parts():
        if (part > 0).any():
            found = named_spectrum(source.read(index), part, labelled, source.spacing, **options)
            yield replace(found, plane=" ".join(map(str, index)) if several else "")
