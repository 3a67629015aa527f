"""Examples to teach with, from files of images and files of scribbles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.api.images import Image, Reading
from mfseg.api.progress import blaming
from mfseg.api.scoring import matching_masks
from mfseg.api.teaching import teach_prepared
from mfseg.image.acquisition import describe_channel_difference, describe_size_difference
from mfseg.io.images import image_files, is_folder
from mfseg.io.masks.meaning import as_scribbles, with_background
from mfseg.io.masks.reading import Tell, has_class_channels, open_mask, read_labels
from mfseg.io.names import holds_outlines
from mfseg.io.source import Index, Source
from mfseg.measure.scores import void_value
from mfseg.sampling.model import Classes
from mfseg.settings import Settings, limits

MAX_EXAMPLES = 64  # the features of all of them are held at once
_SAME_COLOUR = 24  # levels by which compression may move a paint

Paint = tuple[int, ...]  # a grey value, or a colour


@dataclass(frozen=True)
class Example:
    """One plane or volume of an image, with the scribbles on it."""

    image: Image
    index: Index
    scribbles: Array


def paired_files(images: Path, scribbles: Path, tell: Tell, volumes: bool = False) -> list[tuple[Path, Path]]:
    """Each image that has scribbles, with them. In folders, they are paired by name."""
    for path in (images, scribbles):
        if not path.exists():
            raise ValueError(f"There is no file or folder {path}.")
    if is_folder(images, volumes) != is_folder(scribbles, volumes):
        raise ValueError("IMAGES and SCRIBBLES must both be files or both be folders.")
    if not is_folder(images, volumes):
        return [(images, scribbles)]
    matches = matching_masks(images, scribbles, volumes)
    for image, found in matches.items():
        if len(found) > 1:
            raise ValueError(f"The scribbles of {image.name} could be {found[0].name} or {found[1].name}. Keep one.")
    pairs = [(image, found[0]) for image, found in matches.items() if found]
    if not pairs:
        raise ValueError(f"No file in {scribbles} has the name of an image in {images}.")
    for unused in sorted(set(image_files(scribbles, volumes, outlines=True)) - {found for _, found in pairs}):
        tell(f"{unused.name} was not used: {images} holds no image of that name.")
    return pairs


def read_examples(
    pairs: Sequence[tuple[Path, Path]],
    reading: Reading,
    marks: str,
    n_classes: int | None,
    tell: Tell,
    unlabelled: str = "auto",
    names: Sequence[str] = (),
) -> list[Example]:
    """One example for each painted plane or volume. A paint means the same class in every file."""
    images = [Image.open(image, reading, marks) for image, _ in pairs]
    sources = [image.stored for image in images]
    shapes = [(*source.stack_shape, *source.shape) for source in sources]
    drawn, paints = [], []
    if outlined := [(path, source) for (_, path), source in zip(pairs, sources, strict=True) if holds_outlines(path)]:
        from mfseg.io.outlines.files import class_names, read_outlines

        names = class_names([one for path, source in outlined for one in read_outlines(path, source.geometry)], names)
    for (_, path), source, shape in zip(pairs, sources, shapes, strict=True):
        stored = read_labels(path, tell, shape, over=source, objects=True, names=names)
        drawn.append(as_scribbles(stored, path.name, unlabelled, tell))
        paints.append(_paints(open_mask(path, over=source), drawn[-1]))
    if n_classes and unlabelled == "background":
        n_classes -= 1
    numbers = _class_numbers({paint for found in paints for paint in found.values()}, n_classes, tell)
    examples = []
    for image, shape, labels, found in zip(images, shapes, drawn, paints, strict=True):
        scribbles = np.zeros(shape, np.uint8)
        for label, paint in found.items():
            scribbles[labels.reshape(shape) == label] = numbers[paint]
        if unlabelled == "background":
            scribbles = with_background(scribbles, labels.reshape(shape))
        scribbles = image.arrange(scribbles)
        for notice in image.notices:
            tell(notice.message)
        examples += [Example(image, index, scribbles[index]) for index in image.indices() if scribbles[index].any()]
    if not examples:
        raise ValueError("The scribbles are empty. Paint each class with a value or colour of its own.")
    return examples


def teach_examples(examples: Sequence[Example], settings: Settings, known: Classes | None = None) -> Classes:
    """Learn classes from the examples, in addition to all that the `known` classes were taught."""
    check_example_count(len(examples))
    units = known._units if known else None
    painted = []
    for example in examples:
        with blaming(example.image.name):
            check_alike(examples[0].image, example.image)
            prepared = example.image.loaded().prepare(example.index, settings, units)
        units = prepared.units
        painted.append((prepared, example.scribbles))
    return teach_prepared(painted, settings, known)


def check_example_count(count: int) -> None:
    if count > MAX_EXAMPLES:
        raise ValueError(f"{count} images or planes are painted, but at most {MAX_EXAMPLES} can teach together.")


def check_alike(first: Image, other: Image) -> None:
    """Refuse two images that differ too much in how they were acquired to teach together."""
    taught, own = first.acquisition, other.acquisition
    difference = describe_channel_difference(taught, own) or describe_size_difference(taught, own)
    if difference:
        raise ValueError(f"{difference} Teach on images like {first.name}, or leave this one out.")


def _paints(source: Source, labels: Array) -> dict[int, Paint]:
    """What each label was painted with. Reading numbers colours file by file, which a missing class would upset."""
    present = np.unique(labels[labels > 0]).tolist()
    if source.coding.n_bands(source.n_channels) > 1 or source.coding.palette_is_data:
        pixels = np.stack([np.ma.getdata(source.read(at)) for at in source.indices()]).reshape(labels.size, -1)
        if has_class_channels(source, pixels):
            return {label: (label,) for label in present}
        colours = {label: tuple(map(int, np.median(pixels[labels.ravel() == label], axis=0))) for label in present}
        if any(len(set(colour)) > 1 for colour in colours.values()):
            return colours
        return {label: colour[:1] if colour[0] else (0, 0, 0) for label, colour in colours.items()}
    return {label: (label,) for label in present}


def _class_numbers(paints: set[Paint], n_classes: int | None, tell: Tell) -> dict[Paint, int]:
    """Small values are class numbers. Other values, and colours, are numbered in increasing order."""
    most, numbers = n_classes or limits("n_classes")[1], dict[Paint, int]()
    if all(len(paint) == 1 for paint in paints):
        values = sorted(value for (value,) in paints)
        if (void := void_value(np.array([0, *values]))) is not None and len(values) != n_classes:
            tell(f"{void} was taken as an ignore value, not as a class. If it is one, give -k {len(values)}.")
            numbers[(values.pop(),)] = 0
        small = max(values, default=0) <= most
        numbers |= {(value,): value if small else rank for rank, value in enumerate(values, 1)}
    elif any(len(paint) == 1 and paint[0] <= most for paint in paints):
        raise ValueError("Some scribbles hold class numbers and others colours. Save them all in the same way.")
    else:
        distinct: list[Array] = []
        for paint in sorted(paints, key=lambda paint: (paint * 3)[:3]):
            colour = np.array((paint * 3)[:3])
            alike = [at for at, other in enumerate(distinct, 1) if np.abs(colour - other).max() <= _SAME_COLOUR]
            if not alike:
                distinct.append(colour)
                tell(f"Class {len(distinct)} is the paint {tuple(colour.tolist())}.")
            numbers[paint] = alike[0] if alike else len(distinct)
    if (count := max(numbers.values(), default=0)) > most:
        raise ValueError(f"The scribbles hold {count} classes, but K is at most {most}.")
    return numbers
