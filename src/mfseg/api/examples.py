"""Read examples to teach with from files of images and files of scribbles, and teach with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mfseg._jit import Array
from mfseg.api.images import Image, Reading
from mfseg.api.progress import blame_image
from mfseg.api.teaching import teach_prepared
from mfseg.image.acquisition import describe_channel_difference, describe_size_difference
from mfseg.io.masks.meaning import MaskOptions, Meaning, decide_scribble_meaning
from mfseg.io.masks.pairing import pair_masks
from mfseg.io.masks.reading import Tell, get_mask_shape
from mfseg.io.masks.stored import read_stored
from mfseg.io.source import Index
from mfseg.sampling.model import Classes
from mfseg.settings import Settings

MAX_EXAMPLES = 64  # the features of all of them are held at once


@dataclass(frozen=True)
class Example:
    """One plane or volume of an image, with the scribbles on it."""

    image: Image
    index: Index
    scribbles: Array


def pair_scribble_files(images: Path, scribbles: Path, tell: Tell, volumes: bool = False) -> list[tuple[Path, Path]]:
    """Return each image that has scribbles, with them. In folders, they are paired by name."""
    pairing = pair_masks(images, scribbles, volumes)
    pairs = list(pairing.choose().items())
    for unused in pairing.unused:
        tell(f"{unused.name} was not used: there is no image of that name.")
    return pairs


def read_examples(
    pairs: Sequence[tuple[Path, Path]],
    reading: Reading,
    marks: str,
    n_classes: int | None,
    tell: Tell,
    options: MaskOptions,
) -> tuple[list[Example], Meaning]:
    """Return an example for each painted plane or volume, and what the paints mean, which is the same in all."""
    images = [Image.open(image, reading, marks) for image, _ in pairs]
    masks = [read_stored(path, image.stored, tell) for image, (_, path) in zip(images, pairs, strict=True)]
    meaning = decide_scribble_meaning(masks, options, n_classes, tell)
    examples = []
    for image, mask in zip(images, masks, strict=True):
        shape = get_mask_shape(image.stored)
        if mask.values.shape != shape:
            raise ValueError(f"The shape of {mask.contents.name} is {mask.values.shape}, not {shape}. They must match.")
        scribbles = image.arrange(meaning.apply(mask).classes)
        for notice in image.notices:
            tell(notice.message)
        examples += [Example(image, index, scribbles[index]) for index in image.indices() if scribbles[index].any()]
    if not examples:
        raise ValueError("The scribbles are empty. Paint each class with a value or colour of its own.")
    return examples, meaning


def teach_examples(examples: Sequence[Example], settings: Settings, known: Classes | None = None) -> Classes:
    """Learn classes from the examples, in addition to all that the `known` classes were taught."""
    check_example_count(len(examples))
    units = known._units if known else None
    painted = []
    for example in examples:
        with blame_image(example.image.name):
            check_alike(examples[0].image, example.image)
            prepared = example.image.loaded().prepare(example.index, settings, units)
        units = prepared.units
        painted.append((prepared, example.scribbles))
    return teach_prepared(painted, settings, known)


def check_example_count(count: int) -> None:
    if count > MAX_EXAMPLES:
        raise ValueError(
            f"{count} images or planes are painted, but at most {MAX_EXAMPLES} can teach together. Leave some out."
        )


def check_alike(first: Image, other: Image) -> None:
    """Refuse two images that differ too much in how they were acquired to teach together."""
    difference = describe_channel_difference(first.acquisition, other.acquisition)
    if not difference:
        difference = describe_size_difference(first.acquisition, other.acquisition)
    if difference:
        raise ValueError(f"{difference} Teach on images like {first.name}, or leave this one out.")
