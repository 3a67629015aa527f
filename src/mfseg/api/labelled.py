"""Open labels from any source, singly or in sets, with what their axes and values mean."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.api.images import Image, Reading
from mfseg.image.geometry import Geometry, get_conversion_factor
from mfseg.image.ground import compute_true_pixel_size
from mfseg.io.images import is_folder, list_images
from mfseg.io.masks.meaning import MaskOptions, Meaning, decide_meaning
from mfseg.io.masks.pairing import pair_masks
from mfseg.io.masks.reading import Tell, open_mask, read_labels, silent
from mfseg.io.masks.stored import StoredMask, read_stored
from mfseg.io.outputs import read_record
from mfseg.io.source import Index
from mfseg.io.volumes import parse_length_unit
from mfseg.measure.edits import ObjectEdit
from mfseg.sampling.legend import PALETTE, Legend


class ClassStyle(NamedTuple):
    """How one class is shown."""

    name: str
    colour: str


@dataclass(frozen=True)
class Labelled:
    """The class of each pixel of an image, from one of our segmentations or from another tool's mask."""

    labels: Any  # (..., H, W), or (..., Z, H, W) if `ndim` is 3
    geometry: Geometry  # with those axes last
    ndim: int
    classes: Mapping[int, ClassStyle]  # by value, with those that no pixel has
    is_segmentation: bool  # if so, 0 was left out of the analysis; if not, it is the background
    objects: Array | None = None  # the number of each pixel's object, if the mask gives one
    object_edits: tuple[ObjectEdit, ...] = ()  # what the user has split, merged and deleted

    @classmethod
    def of_segmentation(cls, labels: Any, geometry: Geometry, ndim: int, legend: Legend) -> Labelled:
        """Describe one of our results. A label past the legend was painted by hand."""
        values = set(range(1, len(legend.names) + 1))
        if isinstance(labels, np.ndarray) and labels.max(initial=0) > len(values):
            values.update(map(int, np.unique(labels[labels > 0])))
        return cls(labels, geometry, ndim, _style_classes(values, legend), is_segmentation=True)

    @classmethod
    def of_mask(cls, labels: Array, geometry: Geometry, ndim: int, ignore: str = "auto") -> Labelled:
        """Describe another tool's labels, which belong to no set. `ignore` is as in `MaskOptions`."""
        stored = StoredMask.of_array(labels, "The label image")
        meaning = decide_meaning([stored], MaskOptions(ignore=ignore, can_ask=False))
        mask = meaning.apply(stored)
        return cls(mask.classes, geometry, ndim, _style_meaning(meaning), is_segmentation=False, objects=mask.objects)

    @classmethod
    def of_whole_image(cls, image: Image) -> Labelled:
        """Give every pixel the one class "Whole image"."""
        labels = np.broadcast_to(np.uint8(1), image.label_shape)
        return cls.of_segmentation(labels, image.geometry, image.ndim, Legend(["Whole image"]).filled(1))

    @property
    def legend(self) -> Legend:
        """The names and colours of the classes, in the order of their values."""
        styles = self.classes.values()
        return Legend([style.name for style in styles], [style.colour for style in styles])

    def indices(self) -> list[Index]:
        """Return the index of each plane or volume."""
        return list(np.ndindex(self.labels.shape[: -self.ndim]))

    def parts(self) -> Iterator[tuple[Index, Array]]:
        """Yield each plane or volume with its index."""
        for index in self.indices():
            yield index, self.labels[index]

    def name_part(self, index: Index) -> str:
        """Return the cell of the column `plane`, which is empty unless there are several parts."""
        if math.prod(self.labels.shape[: -self.ndim]) == 1:
            return ""
        return " ".join(map(str, index))

    def find_analysed(self, part: Array) -> Array:
        """Return where a part was analysed, which is what shares, densities and edges refer to."""
        return np.asarray(part > 0 if self.is_segmentation else part >= 0)

    def spacing_in(self, wanted: str = "") -> tuple[tuple[float, ...], str]:
        """Return the size of a pixel or voxel along each axis, in the `wanted` unit or else the image's."""
        steps: Any
        if self.ndim == 2:
            steps, unit = compute_true_pixel_size(self.geometry)
        else:
            matrix, unit = self.geometry.get_spatial_affine()
            steps = np.linalg.norm(matrix[:3, :3], axis=0)
            steps[0] = abs(np.linalg.det(matrix)) / steps[1:].prod()  # tilted slices lie closer than their step
        unit = unit or "voxel"
        if wanted not in ("pixel", "voxel"):
            wanted = parse_length_unit(wanted, unit) or unit
        factor = get_conversion_factor(unit, wanted)
        if factor is None:
            raise ValueError(
                f"Its sizes are in {unit}, which cannot be given in {wanted}. Give all the images a pixel size, "
                "or leave out those that have none."
            )
        if steps is None:
            steps = (1, 1)
        return tuple(np.multiply(steps, factor).tolist()), wanted


Remember = Callable[[str, str, Any, Callable[[], Any]], Any]
"""A function that returns a measurement, from a study's store if it is there.

It is given the image's name, the kind of measurement, its options, and a function that makes it.
"""


def compute_afresh(name: str, kind: str, options: Any, compute: Callable[[], Any]) -> Any:
    """Make a measurement. This is the `Remember` of images that belong to no study."""
    return compute()


@dataclass(frozen=True)
class LabelledImages:
    """The images that one measurement goes over: a study, a folder of masks, or one layer."""

    names: list[str]
    read_labels: Callable[[str], Labelled]
    open_image: Callable[[str], Image | None]
    remember: Remember = compute_afresh
    paths: tuple[Path, ...] = ()  # the files that are read, which no output may replace

    @classmethod
    def of_one(cls, name: str, labelled: Labelled, image: Image | None) -> LabelledImages:
        return cls([name], lambda _: labelled, lambda _: image)

    def require_image(self, name: str) -> Image:
        image = self.open_image(name)
        if image is None:
            raise ValueError("This needs the image as well as its labels.")
        return image


def open_labelled(
    images: Path | None, masks: Path, reading: Reading, tell: Tell, options: MaskOptions | None = None
) -> LabelledImages:
    """Open one mask or a folder of masks, with the image or the folder of images that they belong to, if given.

    All the masks have the same classes, so one that lacks a class still gets a row for it.
    """
    pairs = _pair_files(images, masks, reading.volume, tell)

    def open_image(name: str) -> Image | None:
        image_path, _ = pairs[name]
        return Image.open(image_path, reading) if image_path else None

    def read(name: str, tell: Tell) -> StoredMask:
        image = open_image(name)
        _, mask_path = pairs[name]
        return read_stored(mask_path, image.stored if image else None, tell)

    options = replace(options or MaskOptions(), unlabelled="background")
    meaning = decide_meaning((read(name, tell) for name in pairs), options, tell)

    def read_under_meaning(name: str) -> Labelled:
        stored = read(name, silent)
        mask = meaning.apply(stored)
        _, mask_path = pairs[name]
        grid = open_image(name) or Image.of_source(mask_path.name, open_mask(mask_path), reading)
        geometry = grid.geometry
        if stored.contents.is_result:
            geometry = _find_recorded_geometry(mask_path, grid, reading)
        are_sections = stored.contents.is_outlines and grid.ndim == 3  # In a volume, an outline is no whole object.
        objects = None
        if mask.objects is not None and not are_sections:
            objects = grid.arrange(mask.objects)
        classes = _style_meaning(meaning)
        return Labelled(grid.arrange(mask.classes), geometry, grid.ndim, classes, stored.contents.is_result, objects)

    paths = tuple(path for pair in pairs.values() for path in pair if path)
    return LabelledImages(list(pairs), read_under_meaning, open_image, paths=paths)


def open_unlabelled(images: Path, reading: Reading) -> LabelledImages:
    """Open one image or a folder of images, each of which is one region."""
    files = list_images(images, reading.volume) if is_folder(images, reading.volume) else [images]
    by_name = {path.name: path for path in files}

    def open_image(name: str) -> Image:
        return Image.open(by_name[name], reading)

    def label_whole_image(name: str) -> Labelled:
        return Labelled.of_whole_image(open_image(name))

    return LabelledImages(list(by_name), label_whole_image, open_image, paths=tuple(files))


def read_result(path: Path, image: Image, reading: Reading) -> Labelled:
    """Read one of our results over its image. One whose record another program has dropped is read as a mask."""
    labels = image.arrange(read_labels(path, over=image.stored))
    record = read_record(path)
    if not record:
        return Labelled.of_mask(labels, image.geometry, image.ndim)
    legend = Legend(record.get("names") or (), record.get("colours") or ())
    n_classes = len(legend.names) or min(int(labels.max()), len(PALETTE))
    geometry = _find_recorded_geometry(path, image, reading)
    return Labelled.of_segmentation(labels, geometry, image.ndim, legend.filled(n_classes))


def _find_recorded_geometry(result: Path, image: Image, reading: Reading) -> Geometry:
    """Return the image's geometry, unless a result remembers a pixel size that was typed for it."""
    if reading.spacing or reading.volume or image.geometry.on_map:
        return image.geometry
    recorded = open_mask(result, over=image.stored).geometry
    return recorded if recorded.pixel_size else image.geometry


def _pair_files(images: Path | None, masks: Path, volumes: bool, tell: Tell) -> dict[str, tuple[Path | None, Path]]:
    """Return each image's file and its mask's, by the image's name. Without images, masks go by their own names."""
    if images is None:
        files = list_images(masks) if is_folder(masks) else [masks]
        return {mask.name: (None, mask) for mask in files}
    pairing = pair_masks(images, masks, volumes)
    chosen = pairing.choose()
    lacking = [image.name for image in pairing.masks if image not in chosen]
    if lacking:
        tell(f"Passed over images that have no mask: {', '.join(lacking)}")
    return {image.name: (image, mask) for image, mask in chosen.items()}


def _style_meaning(meaning: Meaning) -> dict[int, ClassStyle]:
    return {
        number: ClassStyle(name or f"Class {number}", meaning.colours[number]) for number, name in meaning.names.items()
    }


def _style_classes(values: Iterable[int], legend: Legend) -> dict[int, ClassStyle]:
    styles = {}
    for value in sorted(values):
        if value <= len(legend.names):
            styles[value] = ClassStyle(legend.names[value - 1], legend.colours[value - 1])
        else:
            styles[value] = ClassStyle(f"Class {value}", PALETTE[(value - 1) % len(PALETTE)])
    return styles
