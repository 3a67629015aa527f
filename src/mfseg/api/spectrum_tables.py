"""Measure the multifractal spectra of labelled images, and tabulate them in physical units."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfseg.api.images import Image
from mfseg.api.labelled import ClassStyle, Labelled, LabelledImages
from mfseg.api.options import SpectrumOptions
from mfseg.api.progress import Progress, blame_image, ignore_progress
from mfseg.api.scaling_ranges import ScalingRange
from mfseg.api.spectra import spectrum
from mfseg.image.ground import measure_pixel
from mfseg.io.documents.tables import Row
from mfseg.multifractal.spectra import Spectrum
from mfseg.settings import Settings


@dataclass(frozen=True)
class NamedSpectrum:
    """The spectrum of one plane or volume, with what its labels and pixels mean."""

    spectrum: Spectrum
    classes: Mapping[int, ClassStyle]
    pixel_length: float
    unit: str
    plane: str = ""

    def rows(self) -> list[Row]:
        """Return a row for each region."""
        rows = tabulate_spectrum(self.spectrum, self.classes, self.pixel_length, self.unit)
        return [{"plane": self.plane, **row} for row in rows]


def measure_spectra(
    labelled: Labelled,
    image: Image,
    options: SpectrumOptions,
    settings: Settings,
    scaling_range: ScalingRange | None = None,
) -> Iterator[NamedSpectrum]:
    """Yield the spectrum of each plane or volume that has labels. Scales in the options overrule a shared range."""
    if scaling_range and options.scales is None:
        options = replace(options, scales=scaling_range.scales_for(image))
    arguments = {**options.arguments(), "bands": settings.bands, "marks": settings.marks}
    _, pixel_length, unit = measure_pixel(labelled.geometry, labelled.ndim)
    for index, part in labelled.parts():
        if (part > 0).any():
            measured = spectrum(image.read(index), part.clip(0), channel_axis=-1, spacing=image.spacing, **arguments)
            yield NamedSpectrum(measured, labelled.classes, pixel_length, unit, labelled.name_part(index))


def iterate_spectra(
    images: LabelledImages,
    options: SpectrumOptions,
    settings: Settings,
    scaling_range: ScalingRange | None,
    progress: Progress = ignore_progress,
) -> Iterator[tuple[str, list[NamedSpectrum]]]:
    """Yield each image's name and its whole spectra, for figures."""
    for done, name in enumerate(images.names, 1):
        with blame_image(name):
            labelled = images.read_labels(name)
            spectra = list(measure_spectra(labelled, images.require_image(name), options, settings, scaling_range))
        yield name, spectra
        progress(done, len(images.names))


def measure_all_spectra(
    images: LabelledImages,
    options: SpectrumOptions,
    settings: Settings,
    scaling_range: ScalingRange | None,
    progress: Progress = ignore_progress,
) -> list[Row]:
    """Return a row for each class of each image."""

    def measure(name: str) -> list[Row]:
        labelled = images.read_labels(name)
        spectra = measure_spectra(labelled, images.require_image(name), options, settings, scaling_range)
        return [row for named in spectra for row in named.rows()]

    rows = []
    choices = (options, scaling_range)
    for done, name in enumerate(images.names, 1):
        with blame_image(name):
            image_rows = images.remember(name, "spectra", choices, partial(measure, name))
        rows += [{"file": name, **row} for row in image_rows]
        progress(done, len(images.names))
    return rows


def tabulate_spectrum(
    spectrum: Spectrum, classes: Mapping[int, ClassStyle], length: float = 1.0, unit: str = "pixel"
) -> list[Row]:
    """Return a row for each region. `length` is that of a pixel, in `unit`."""
    rows = []
    for index, label in enumerate(spectrum.labels.tolist()):
        name, colour = classes[label]
        row: Row = {"class": label, "name": name, "colour": colour}
        for column, value in _list_numbers(spectrum, index, length).items():
            row[column] = float(value) if math.isfinite(value) else None
        row["scaling_holds"] = bool(spectrum.scaling_holds[index])
        row["multifractal"] = bool(spectrum.multifractal[index])
        row["verdict"] = spectrum.verdict[index]
        codes = [notice.code for notice in spectrum.notices if notice.label in (None, label)]
        row["length_unit"] = unit
        row |= {"wavelet": spectrum.wavelet, "p": spectrum.p, "integration": spectrum.integration}
        row["notices"] = " ".join(dict.fromkeys(codes))
        rows.append(row)
    return rows


def _list_numbers(spectrum: Spectrum, index: int, length: float) -> dict[str, float]:
    numbers: dict[str, float] = {}
    for name in ("c1", "c2", "c3"):
        low, high = getattr(spectrum, f"{name}_interval")[index]
        numbers |= {name: getattr(spectrum, name)[index], f"{name}_low": low, f"{name}_high": high}
    finest, coarsest = spectrum.scaling_range[index]
    return numbers | {
        "hmin": spectrum.hmin[index],
        "c2_p_value": spectrum.c2_p_value[index],
        "scaling_from_pixels": finest,
        "scaling_to_pixels": coarsest,
        "scaling_from": finest * length,
        "scaling_to": coarsest * length,
        "leaders_from_pixels": spectrum.leader_range[index, 0],
        "leaders_to_pixels": spectrum.leader_range[index, 1],
    }


def tabulate_curves(spectrum: Spectrum) -> list[Row]:
    """Return every point of the figure, and then the cumulants of the leaders at each scale."""
    rows: list[Row] = []
    for index, label in enumerate(spectrum.labels.tolist()):
        points = [*_list_diagram_points(spectrum, index), *_list_moments(spectrum, index)]
        points += _list_cumulants(spectrum, index)
        rows += [{"class": label, **point} for point in points]
    return rows


def _list_diagram_points(spectrum: Spectrum, index: int) -> Iterator[Row]:
    """Yield each point of one region's diagrams of c1 and c2, with the fitted line at its size."""
    for name, diagram in zip(("c1", "c2"), spectrum._laws[index].diagrams, strict=True):
        for size, value, line in zip(diagram.sizes, diagram.values, diagram.line, strict=True):
            yield {"diagram": name, "size_pixels": int(size), "value": float(value), "line": float(line)}


def _list_moments(spectrum: Spectrum, index: int) -> Iterator[Row]:
    """Yield one region's ζ(q), h(q) and D(q) at each order q at which they were measured."""
    for order in np.flatnonzero(np.isfinite(spectrum.zeta[index])):
        low, high = spectrum.zeta_interval[index, order].tolist()
        yield {
            "q": float(spectrum.q[order]),
            "zeta": float(spectrum.zeta[index, order]),
            "zeta_low": low,
            "zeta_high": high,
            "h": float(spectrum.h[index, order]),
            "D": float(spectrum.D[index, order]),
        }


def _list_cumulants(spectrum: Spectrum, index: int) -> Iterator[Row]:
    """Yield the first three cumulants of one region's log-leaders, with their errors, at each scale that has any."""
    for position in np.flatnonzero(np.isfinite(spectrum.cumulants[index, 0])):
        row: Row = {"scale": int(spectrum.scales[position])}
        row.update(zip(("C1", "C2", "C3"), spectrum.cumulants[index, :, position].tolist(), strict=True))
        errors = spectrum.cumulant_errors[index, :, position].tolist()
        row.update(zip(("C1_error", "C2_error", "C3_error"), errors, strict=True))
        yield row
