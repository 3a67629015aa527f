"""Decide what the values of masks stand for: classes, objects, a background or a void.

This is decided once for a whole set of masks, so that a file that lacks a class renumbers nothing. A void pixel is one
that the annotator left out on purpose, usually with the value 255. docs/formats.md lists the rules.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.io.limits import MAX_MASK_CLASSES, check_limit
from mfseg.io.masks.numbering import (
    FEWEST_SURE_OBJECTS,
    INSTANCES_ADVICE,
    LARGEST_CLASS_NUMBER,
    VOID,
    AmbiguousValues,
    find_class_names,
    number_classes,
)
from mfseg.io.masks.reading import Tell, silent
from mfseg.io.masks.stored import Contents, Paint, StoredMask, read_stored
from mfseg.io.names import escape_controls
from mfseg.io.source import Source
from mfseg.sampling.legend import MAX_NAME_LENGTH, PALETTE, Legend
from mfseg.settings import MAX_PIXELS, limits

_FEWEST_LIKELY_OBJECTS = 5  # Fewer classes than this often have one piece each.
_LARGEST_SCRIBBLED_SHARE = 0.05  # A file that marks more of its image may be a full mask.
_VOID_VALUES = {255, 65535}
_WAYS_TO_SAY_TRUE = {1, 255, 65535}


@dataclass(frozen=True)
class MaskOptions:
    """What the user has said about a set of masks."""

    instances: bool | None = None  # whether values number objects of one class
    unlabelled: str = "auto"  # whether 0 is a class ("background") or not ("ignore")
    ignore: str = "auto"  # the value that is void, or "none"
    names: Sequence[str] = ()  # of classes 1, 2 and so on
    can_ask: bool = True  # if not, values that may be objects are taken as classes

    def __post_init__(self) -> None:
        if self.unlabelled not in ("auto", "ignore", "background"):
            raise ValueError(f"--unlabelled must be auto, ignore or background, not {self.unlabelled!r}.")
        if self.ignore not in ("auto", "none") and not self.ignore.isdecimal():
            raise ValueError(f"--ignore must be a value of the masks, auto or none, not {self.ignore!r}.")


@dataclass(frozen=True)
class Mask:
    """One mask, after the meaning of its set has been applied."""

    classes: Array  # 0 where nothing is painted, and negative where the mask is void
    objects: Array | None  # a number for each object, if the file keeps its objects apart


@dataclass(frozen=True)
class Meaning:
    """How every mask of a set is to be read."""

    numbers: dict[Paint, int]  # the class of each paint
    names: dict[int, str]  # of each class, in order; empty where the files give none
    colours: dict[int, str]
    zero: str  # "background" if 0 is a class, and otherwise "ignore"
    numbers_objects: bool = False  # whether the values of label images number objects
    unpainted: int = 0  # the class that 0 becomes
    void: int = VOID  # the class that void pixels become

    def make_legend(self, n_classes: int) -> Legend:
        """Return the names and colours of classes 1 to `n_classes`. Only a named class keeps its file's colour."""
        names = []
        colours = []
        for number in range(1, n_classes + 1):
            name = self.names.get(number, "")
            names.append(name)
            colours.append(self.colours[number] if name else PALETTE[number - 1])
        return Legend(names, colours).filled(n_classes)

    def apply(self, mask: StoredMask) -> Mask:
        """Return the classes and the objects of one mask of the set."""
        contents = mask.contents
        classes_by_value = {0: self.unpainted}
        for value, paint in contents.paints.items():
            classes_by_value[value] = self.numbers[paint]

        # The values may be any whole numbers, so each pixel is looked up by its value's rank.
        values = np.array(list(contents.shares), mask.values.dtype)
        table = np.array([classes_by_value.get(value, VOID) for value in contents.shares])
        table[table == VOID] = self.void
        smallest_dtype = np.result_type(np.min_scalar_type(table.min()), np.min_scalar_type(table.max()))
        classes = table.astype(smallest_dtype)[np.searchsorted(values, mask.values)]

        has_numbered_objects = self.numbers_objects and contents.is_label_image and len(contents.paints) > 1
        if contents.is_outlines or has_numbered_objects:
            return Mask(classes, np.where(classes > 0, mask.values, 0))
        return Mask(classes, None)


def read_classes(path: Path, over: Source | None, options: MaskOptions, tell: Tell = silent) -> tuple[Array, Meaning]:
    """Read a mask that belongs to no set, and return its classes with their meaning."""
    stored = read_stored(path, over, tell)
    meaning = decide_meaning([stored], options, tell)
    return meaning.apply(stored).classes, meaning


def read_scribbles(
    path: Path, over: Source, options: MaskOptions, n_classes: int | None = None, tell: Tell = silent
) -> tuple[Array, Meaning]:
    """Read the scribbles on one image, and return their classes, from 1 to `n_classes` at most, with their meaning."""
    check_limit(path.name, over.shape, MAX_PIXELS, "pixels", "Teach the classes on a crop of the image.")
    stored = read_stored(path, over, tell)
    meaning = decide_scribble_meaning([stored], options, n_classes, tell)
    return meaning.apply(stored).classes, meaning


def decide_meaning(masks: Iterable[StoredMask], options: MaskOptions, tell: Tell = silent) -> Meaning:
    """Decide what the values of truths, or of labels to measure, stand for. Grey values stay class numbers."""
    files = [mask.contents for mask in masks]
    numbers_objects = _do_values_number_objects(files, options, tell)
    void = find_void(files, options.ignore)
    if void and options.ignore == "auto":
        tell(f"The value {void} was taken as void, and left out. If it is a class, give --ignore none.")
    meaning = _make_meaning(files, options, numbers_objects, void)

    if options.ignore == "0":
        zero = "ignore"
    elif options.unlabelled != "auto":
        zero = options.unlabelled
    elif _is_zero_a_class(files, meaning):
        zero = "background"
    else:
        zero = "ignore"
        if any(0 in file.shares for file in files):
            tell("Where the truth is 0, nothing was scored. If 0 is a class, give --unlabelled background.")
    _tell_classes(meaning, files, tell)
    return replace(meaning, zero=zero)


def _is_zero_a_class(files: Sequence[Contents], meaning: Meaning) -> bool:
    """Tell whether the masks have another way to leave pixels out, or each has at most one class besides 0."""
    if VOID in meaning.numbers.values() or any(min(file.shares) < 0 for file in files):
        return True
    for file in files:
        classes = {meaning.numbers[paint] for paint in file.paints.values()}
        if len(classes - {0}) > 1:
            return False
    return True


def decide_scribble_meaning(
    masks: Iterable[StoredMask], options: MaskOptions, n_classes: int | None = None, tell: Tell = silent
) -> Meaning:
    """Decide what the values of masks to learn from stand for. The classes are 1 to `n_classes` at most."""
    files = [mask.contents for mask in masks]
    n_background = int(options.unlabelled == "background")  # A background is class 1, and the others move up.
    options = replace(options, names=options.names[n_background:], can_ask=False)

    # A few pieces are no sign of objects here, since one stroke for each class is usual.
    fewest_objects = max(FEWEST_SURE_OBJECTS, (n_classes or 0) + 1)
    numbers_objects = bool(options.instances)
    if any(file.says_objects or file.n_objects >= fewest_objects for file in files):
        numbers_objects = _do_values_number_objects(files, options, tell)
    void = find_void(files, options.ignore)
    if void and options.ignore == "auto":
        void = _confirm_scribble_void(files, void, n_classes, n_background, tell)
    meaning = _make_meaning(files, options, numbers_objects, void)

    new_numbers = _fit_class_numbers(list(meaning.names), n_classes, n_background, tell)
    if options.unlabelled == "auto":
        _tell_of_full_masks(files, void, tell)
    meaning = Meaning(
        numbers={paint: new_numbers[number] for paint, number in meaning.numbers.items()},
        names={new_numbers[number]: name for number, name in meaning.names.items()},
        colours={new_numbers[number]: colour for number, colour in meaning.colours.items()},
        zero="background" if n_background else "ignore",
        numbers_objects=numbers_objects,
        unpainted=n_background,
        void=0,
    )
    _tell_classes(meaning, files, tell)
    return meaning


def _fit_class_numbers(numbers: list[int], n_classes: int | None, n_background: int, tell: Tell) -> dict[int, int]:
    """Return a new number for each of these sorted ones, so that all lie after any background and within K."""
    room = (n_classes or limits("n_classes")[1]) - n_background
    if len(numbers) > room:
        raise ValueError(
            f"The scribbles hold {len(numbers)} classes, but K leaves room for {room}. "
            "Ask for more classes, or paint fewer."
        )
    needs_renumbering = numbers[-1] > room
    if needs_renumbering:
        listed = ", ".join(map(str, numbers))
        tell(f"The scribbles' values {listed} were renumbered in order, since one is above the number of classes.")
    new_numbers = {0: n_background, VOID: VOID}
    for rank, number in enumerate(numbers, 1):
        new_numbers[number] = n_background + (rank if needs_renumbering else number)
    return new_numbers


def _tell_of_full_masks(files: Sequence[Contents], void: int | None, tell: Tell) -> None:
    """Warn of each file that paints so much that its 0 may be a class."""
    for file in files:
        painted_share = sum(share for value, share in file.shares.items() if value > 0 and value != void)
        if painted_share > _LARGEST_SCRIBBLED_SHARE and 0 in file.shares:
            tell(
                f"In {file.name}, 0 ({file.shares[0]:.0%} of it) was taken as unpainted. "
                "If it is a class, give --unlabelled background."
            )


def _do_values_number_objects(files: Sequence[Contents], options: MaskOptions, tell: Tell) -> bool:
    """Tell whether the values of these label images number objects. Raise `AmbiguousValues` if the user must say."""
    images = [file for file in files if file.is_label_image]
    if options.instances is not None or not images:
        return bool(options.instances)
    fullest = max(images, key=lambda file: file.n_objects)
    if fullest.n_objects >= FEWEST_SURE_OBJECTS or any(file.says_objects for file in images):
        tell(f"{fullest.name} numbers objects one by one. In every mask, they were taken as one class.")
        return True
    has_scattered_classes = any(len(file.paints) > 2 and not file.n_objects for file in images)
    if not fullest.n_objects or has_scattered_classes or 0 not in fullest.shares:
        return False

    evidence = f"Each of the {fullest.n_objects} values of {fullest.name} is one piece"
    are_numbers = all(paint.number for paint in fullest.paints.values())
    if options.can_ask and are_numbers and fullest.n_objects >= _FEWEST_LIKELY_OBJECTS:
        raise AmbiguousValues(f"{evidence}. {INSTANCES_ADVICE}")
    advice = "give --instances" if options.can_ask else "save them all with one value"
    tell(f"{evidence}, and was taken as a class. If they are objects of one class, {advice}.")
    return False


def _list_stored_numbers(files: Sequence[Contents]) -> list[set[int]]:
    """Return the positive numbers that each label image stores. One that is painted in colours stores none."""
    images = [file for file in files if file.is_label_image]
    return [{paint.number for paint in file.paints.values() if paint.number} for file in images]


def _collect_stored_numbers(files: Sequence[Contents]) -> set[int]:
    return set(chain.from_iterable(_list_stored_numbers(files)))


def _are_binary(files: Sequence[Contents]) -> bool:
    """Tell whether each mask has one value at most, which one program saves as 1 and another as 255."""
    return all(len(numbers) <= 1 and numbers <= _WAYS_TO_SAY_TRUE for numbers in _list_stored_numbers(files))


def find_void(files: Sequence[Contents], ignore: str) -> int | None:
    """Return the value that stands for void in these masks, as the option `ignore` says.

    With "auto", that is 255 or 65535 if it stands beside two or more small numbers.
    """
    if ignore.isdecimal():
        return int(ignore)
    if ignore != "auto" or _are_binary(files):
        return None
    values = _collect_stored_numbers(files)
    if any(0 in file.shares for file in files):
        values.add(0)
    *others, highest = sorted(values)
    if highest in _VOID_VALUES and len(others) > 1 and max(others) <= LARGEST_CLASS_NUMBER:
        return highest
    return None


def _confirm_scribble_void(
    files: Sequence[Contents], void: int, n_classes: int | None, n_background: int, tell: Tell
) -> int | None:
    """Return `void`, or None if the scribbles need that value to have K classes, or to have two."""
    mostly_void_files = [file for file in files if file.shares.get(void, 0) > 0.5]
    for file in mostly_void_files:
        if 0 in file.shares and not n_background:
            raise AmbiguousValues(
                f"{file.name} is mostly {void}, and also holds 0: either could mean unpainted. "
                "Save unpainted pixels as 0, or give --unlabelled background if 0 is a class."
            )
    n_values = len(_collect_stored_numbers(files)) + n_background
    if not mostly_void_files and n_values in (n_classes, 2):
        return None
    tell(f"The value {void} was taken as an ignore value, not as a class. If it is one, give -k {n_values}.")
    return void


def _make_meaning(files: Sequence[Contents], options: MaskOptions, numbers_objects: bool, void: int | None) -> Meaning:
    """Number the classes, and give each the name and the colour that most of its paints have."""
    simplified_by_file = _simplify_paints(files, options, numbers_objects, void)
    paints_by_file = []
    for file, simplified in zip(files, simplified_by_file, strict=True):
        paints_by_file.append([simplified[paint] for paint in file.paints.values()])
    classes = number_classes(paints_by_file, options.names)
    numbers = {paint: classes[simple] for simplified in simplified_by_file for paint, simple in simplified.items()}

    class_numbers = sorted({number for number in classes.values() if number > 0}) or [1]
    if len(class_numbers) > MAX_MASK_CLASSES:
        raise ValueError(
            f"The masks hold {len(class_numbers)} classes, past the limit of {MAX_MASK_CLASSES}. {INSTANCES_ADVICE}"
        )
    names = dict.fromkeys(class_numbers, "")
    colours = {number: PALETTE[(number - 1) % len(PALETTE)] for number in class_numbers}
    if len(class_numbers) > 1 and Paint() in classes:
        names[classes[Paint()]] = "Unclassified"
    rarest_first = reversed(Counter(chain.from_iterable(paints_by_file)).most_common())
    for paint, _ in rarest_first:
        number = classes[paint]
        if number > 0 and paint.name:
            names[number] = escape_controls(paint.name)[:MAX_NAME_LENGTH]
        if number > 0 and re.fullmatch("#[0-9a-fA-F]{6}", paint.colour):
            colours[number] = paint.colour.lower()
    return Meaning(numbers, names, colours, "ignore", numbers_objects)


def _simplify_paints(
    files: Sequence[Contents], options: MaskOptions, numbers_objects: bool, void: int | None
) -> list[dict[Paint, Paint]]:
    """For each file, map each of its paints to one that keeps only what tells classes apart, and not objects."""
    class_names = find_class_names(files, options.names, options.instances, options.can_ask)
    binary_number = None
    if _are_binary(files):
        binary_number = min(_collect_stored_numbers(files), default=1)

    def simplify(paint: Paint, file: Contents) -> Paint:
        if void and paint.number == void and not file.is_outlines:
            return Paint(VOID)
        if file.is_label_image and numbers_objects:
            return Paint(1)
        if file.is_label_image and binary_number and paint.number and not paint.name:
            return replace(paint, number=binary_number)
        if paint.is_own_name:
            return replace(paint, name=class_names[paint.name], is_own_name=bool(paint.number))
        return paint

    return [{paint: simplify(paint, file) for paint in file.paints.values()} for file in files]


def _tell_classes(meaning: Meaning, files: Sequence[Contents], tell: Tell) -> None:
    """List the classes if their numbers cannot be seen in the files."""
    are_hidden = any(file.is_outlines for file in files) or any(paint.number is None for paint in meaning.numbers)
    if are_hidden and len(meaning.names) > 1:
        descriptions = [f"{number}: {name or meaning.colours[number]}" for number, name in meaning.names.items()]
        tell(f"The classes are {', '.join(descriptions)}.")
