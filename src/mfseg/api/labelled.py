"""Labels from anywhere, with what their axes and values mean, singly and in sets."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.api.images import Image, Reading
from mfseg.api.scoring import matching_masks
from mfseg.image.geometry import Geometry, conversion
from mfseg.image.ground import true_pixel_size
from mfseg.io.images import image_files, is_folder
from mfseg.io.masks.meaning import count_objects
from mfseg.io.masks.reading import Tell, open_mask, read_labels, silent
from mfseg.io.outputs import read_record
from mfseg.io.source import Index
from mfseg.io.volumes import length_unit
from mfseg.measure.edits import ObjectEdit
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.settings import limits


class ClassStyle(NamedTuple):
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
            values.update(_positive_values(labels))
        return cls(labels, geometry, ndim, _style_classes(values, legend), True)

    @classmethod
    def of_mask(cls, labels: Array, geometry: Geometry, ndim: int, values: Iterable[int] = ()) -> Labelled:
        """Describe another tool's mask. `values` are the classes of the other masks in its set."""
        if count_objects(labels) > limits("n_classes")[1]:
            return cls(np.minimum(labels, 1), geometry, ndim, _style_classes([1], Legend()), False, labels)
        return cls(labels, geometry, ndim, _style_classes({*values, *_positive_values(labels)}, Legend()), False)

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
            steps, unit = true_pixel_size(self.geometry)
        else:
            matrix, unit = self.geometry.in_space()
            steps = np.linalg.norm(matrix[:3, :3], axis=0)
            steps[0] = abs(np.linalg.det(matrix)) / steps[1:].prod()  # tilted slices lie closer than their step
        unit = unit or "voxel"
        wanted = wanted if wanted in ("pixel", "voxel") else length_unit(wanted, unit) or unit
        factor = conversion(unit, wanted)
        if factor is None:
            raise ValueError(
                f"Its sizes are in {unit}, which cannot be given in {wanted}. Give all the images a pixel size, "
                "or leave out those that have none."
            )
        return tuple(np.multiply((1, 1) if steps is None else steps, factor).tolist()), wanted


def _compute_afresh(name: str, kind: str, options: Any, compute: Callable[[], Any]) -> Any:
    return compute()


@dataclass(frozen=True)
class LabelledImages:
    """The images that one measurement goes over: a study, a folder of masks, or one layer."""

    names: list[str]
    read_labels: Callable[[str], Labelled]
    open_image: Callable[[str], Image | None]
    # Is given an image's name, a kind of measurement, its options and a function that makes it. A study keeps these.
    remember: Callable[[str, str, Any, Callable[[], Any]], Any] = _compute_afresh
    paths: tuple[Path, ...] = ()  # the files that are read, which no output may replace

    @classmethod
    def of_one(cls, name: str, labelled: Labelled, image: Image | None) -> LabelledImages:
        return cls([name], lambda _: labelled, lambda _: image)

    def require_image(self, name: str) -> Image:
        image = self.open_image(name)
        if image is None:
            raise ValueError("This needs the image as well as its labels.")
        return image


def open_labelled(images: Path | None, masks: Path, reading: Reading, tell: Tell) -> LabelledImages:
    """Open one mask or a folder of masks, with the image or the folder of images that they belong to, if given."""
    pairs = _pair_files(images, masks, reading.volume, tell)

    def open_image(name: str) -> Image | None:
        path = pairs[name][0]
        return Image.open(path, reading) if path else None

    def read(name: str, values: Iterable[int] = (), tell: Tell = silent) -> Labelled:
        return read_labelled(pairs[name][1], open_image(name), reading, tell, values)

    # A mask that lacks a class still gets a row for it, with a count of 0.
    values = {value for name in pairs for value in read(name, tell=tell).classes}
    paths = tuple(path for pair in pairs.values() for path in pair if path)
    return LabelledImages(list(pairs), lambda name: read(name, values), open_image, paths=paths)


def open_unlabelled(images: Path, reading: Reading) -> LabelledImages:
    """Open one image or a folder of images, each of which is one region."""
    files = image_files(images, reading.volume) if is_folder(images, reading.volume) else [images]
    by_name = {path.name: path for path in files}

    def open_image(name: str) -> Image:
        return Image.open(by_name[name], reading)

    return LabelledImages(
        list(by_name), lambda name: Labelled.of_whole_image(open_image(name)), open_image, paths=tuple(files)
    )


def read_labelled(
    mask: Path, image: Image | None, reading: Reading, tell: Tell = silent, values: Iterable[int] = ()
) -> Labelled:
    """Read a mask, outlines or one of our results, on the grid of `image` if there is one."""
    grid = image or Image.of_source(mask.name, open_mask(mask), reading)
    labels = grid.arrange(read_labels(mask, tell, over=image.stored if image else None, objects=True))
    record = read_record(mask)
    if not record or record.get("numbers_objects"):
        labelled = Labelled.of_mask(labels, grid.geometry, grid.ndim, values)
        if labelled.objects is not None:
            tell(f"{mask.name} numbers its objects one by one. They were taken as one class.")
        return labelled
    geometry = grid.geometry
    if image and not (reading.spacing or reading.volume or geometry.on_map):
        recorded = open_mask(mask, over=image.stored).geometry
        if recorded.pixel_size:  # a result remembers the pixel size that was typed for it
            geometry = recorded
    legend = Legend(record.get("names") or (), record.get("colours") or ())
    n_classes = len(legend.names) or min(int(labels.max()), len(PALETTE))
    return Labelled.of_segmentation(labels, geometry, grid.ndim, legend.filled(n_classes))


def _pair_files(images: Path | None, masks: Path, volumes: bool, tell: Tell) -> dict[str, tuple[Path | None, Path]]:
    for path in filter(None, (images, masks)):
        if not path.exists():
            raise ValueError(f"There is no file or folder {path}.")
    if images is None:
        files = image_files(masks) if is_folder(masks) else [masks]
        return {mask.name: (None, mask) for mask in files}
    if is_folder(images, volumes) != is_folder(masks, volumes):
        raise ValueError("The images and the masks must both be files or both be folders.")
    if not is_folder(images, volumes):
        return {images.name: (images, masks)}
    matches = matching_masks(images, masks, volumes)
    for image, candidates in matches.items():
        if len(candidates) > 1:
            first, second = candidates[:2]
            raise ValueError(f"The mask of {image.name} could be {first.name} or {second.name}. Keep one.")
    if not any(matches.values()):
        raise ValueError(f"No file in {masks} has the name of an image in {images}.")
    lacking = [image.name for image, candidates in matches.items() if not candidates]
    if lacking:
        tell(f"Passed over images that have no mask: {', '.join(lacking)}")
    return {image.name: (image, candidates[0]) for image, candidates in matches.items() if candidates}


def _positive_values(labels: Array) -> list[int]:
    return list(np.unique(labels[labels > 0]).astype(int).tolist())


def _style_classes(values: Iterable[int], legend: Legend) -> dict[int, ClassStyle]:
    styles = {}
    for value in sorted(values):
        if value <= len(legend.names):
            styles[value] = ClassStyle(legend.names[value - 1], legend.colours[value - 1])
        else:
            styles[value] = ClassStyle(f"Class {value}", PALETTE[(value - 1) % len(PALETTE)])
    return styles
