"""What the values of masks stand for: classes, objects, a background or a void. It is decided once for a whole set."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.io.limits import MAX_MASK_CLASSES, check_limit
from mfseg.io.masks.numbering import (
    ADVICE,
    FEWEST_SURE_OBJECTS,
    LARGEST_CLASS_NUMBER,
    VOID,
    AmbiguousValues,
    find_class_names,
    number_classes,
)
from mfseg.io.masks.reading import Tell, silent
from mfseg.io.masks.stored import Contents, Paint, StoredMask, read_stored
from mfseg.io.names import printable
from mfseg.io.source import Source
from mfseg.sampling.legend import MAX_NAME_LENGTH, PALETTE, Legend
from mfseg.settings import MAX_PIXELS, limits

_FEWEST_LIKELY_OBJECTS = 5  # fewer classes than this often have one piece each
_MOST_SCRIBBLED = 0.05  # of an image; a file that marks more may be a full mask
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
    classes: Array  # 0 where nothing is painted, and negative where the mask is void
    objects: Array | None  # a number for each object, if the file keeps its objects apart


@dataclass(frozen=True)
class Meaning:
    """The one reading of a set of masks."""

    numbers: dict[Paint, int]  # the class of each paint
    names: dict[int, str]  # of each class, in order; empty where the files give none
    colours: dict[int, str]
    zero: str  # "background" if 0 is a class, and otherwise "ignore"
    numbers_objects: bool = False  # whether the values of label images number objects
    unpainted: int = 0  # the class that 0 becomes
    void: int = VOID  # the class that void pixels become

    def make_legend(self, n_classes: int) -> Legend:
        """Return the names and colours of classes 1 to `n_classes`. Only a named class keeps its file's colour."""
        numbers = range(1, n_classes + 1)
        names = [self.names.get(number, "") for number in numbers]
        colours = [self.colours[number] if self.names.get(number) else PALETTE[number - 1] for number in numbers]
        return Legend(names, colours).filled(n_classes)

    def apply(self, mask: StoredMask) -> Mask:
        """Return the classes and the objects of one mask of the set."""
        contents = mask.contents
        numbers = {0: self.unpainted}
        for value, paint in contents.paints.items():
            numbers[value] = self.numbers[paint]
        table = np.array([numbers.get(value, VOID) for value in contents.shares])
        table[table == VOID] = self.void
        table = table.astype(np.result_type(np.min_scalar_type(table.min()), np.min_scalar_type(table.max())))
        classes = table[np.searchsorted(np.array(list(contents.shares), mask.values.dtype), mask.values)]
        if contents.is_outlines or (self.numbers_objects and contents.is_label_image and len(contents.paints) > 1):
            return Mask(classes, np.where(classes > 0, mask.values, 0))
        return Mask(classes, None)


def decide_meaning(masks: Iterable[StoredMask], options: MaskOptions, tell: Tell = silent) -> Meaning:
    """Decide what the values of truths, or of labels to measure, stand for. Grey values stay class numbers."""
    files = [mask.contents for mask in masks]
    numbers_objects = _decide_on_objects(files, options, tell)
    void = find_void(files, options.ignore)
    if void and options.ignore == "auto":
        tell(f"The value {void} was taken as void, and left out. If it is a class, give --ignore none.")
    meaning = _make_meaning(files, options, numbers_objects, void)
    zero = "ignore" if options.ignore == "0" else options.unlabelled
    if zero == "auto":
        classes = [{meaning.numbers[paint] for paint in file.paints.values()} for file in files]
        marks_void = VOID in meaning.numbers.values() or any(min(file.shares) < 0 for file in files)
        zero = "background" if marks_void or all(len(numbers - {0}) <= 1 for numbers in classes) else "ignore"
        if zero == "ignore" and any(0 in file.shares for file in files):
            tell("Where the truth is 0, nothing was scored. If 0 is a class, give --unlabelled background.")
    _tell_classes(meaning, files, tell)
    return replace(meaning, zero=zero)


def decide_scribble_meaning(
    masks: Iterable[StoredMask], options: MaskOptions, n_classes: int | None = None, tell: Tell = silent
) -> Meaning:
    """Decide what the values of masks to learn from stand for. The classes are 1 to `n_classes` at most."""
    files = [mask.contents for mask in masks]
    n_background = int(options.unlabelled == "background")
    room = (n_classes or limits("n_classes")[1]) - n_background
    options = replace(options, names=options.names[n_background:], can_ask=False)
    has_many = any(file.n_objects >= max(FEWEST_SURE_OBJECTS, (n_classes or 0) + 1) for file in files)
    numbers_objects = bool(options.instances)  # a few pieces are no sign of objects: one stroke a class is usual
    if has_many or any(file.says_objects for file in files):
        numbers_objects = _decide_on_objects(files, options, tell)

    void = find_void(files, options.ignore)
    if void and options.ignore == "auto":
        void = _confirm_scribble_void(files, void, n_classes, n_background, tell)
    meaning = _make_meaning(files, options, numbers_objects, void)
    classes = list(meaning.names)
    if len(classes) > room:
        raise ValueError(f"The scribbles hold {len(classes)} classes, but K leaves room for {room}.")
    new = {number: number + n_background for number in classes}
    if classes[-1] > room:
        new = {number: rank + n_background for rank, number in enumerate(classes, 1)}
        tell(f"The scribbles' values {', '.join(map(str, classes))} were renumbered in order, since one is past K.")

    for file in files:
        painted = sum(share for value, share in file.shares.items() if value > 0 and value != void)
        if options.unlabelled == "auto" and painted > _MOST_SCRIBBLED and 0 in file.shares:
            zeros = f"In {file.name}, 0 ({file.shares[0]:.0%} of it) was taken as unpainted."
            tell(f"{zeros} If it is a class, give --unlabelled background.")
    new_numbers = {0: n_background, VOID: VOID, **new}
    meaning = Meaning(
        {paint: new_numbers[number] for paint, number in meaning.numbers.items()},
        {new[number]: name for number, name in meaning.names.items()},
        {new[number]: colour for number, colour in meaning.colours.items()},
        "background" if n_background else "ignore",
        numbers_objects,
        unpainted=n_background,
        void=0,
    )
    _tell_classes(meaning, files, tell)
    return meaning


def _decide_on_objects(files: Sequence[Contents], options: MaskOptions, tell: Tell) -> bool:
    """Tell whether the values of these label images number objects. Raise `AmbiguousValues` if they may."""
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
    pieces = f"Each of the {fullest.n_objects} values of {fullest.name} is one piece"
    are_numbers = all(paint.number for paint in fullest.paints.values())
    if options.can_ask and are_numbers and fullest.n_objects >= _FEWEST_LIKELY_OBJECTS:
        raise AmbiguousValues(f"{pieces}. {ADVICE}")
    advice = "give --instances" if options.can_ask else "save them all with one value"
    tell(f"{pieces}, and was taken as a class. If they are objects of one class, {advice}.")
    return False


def _list_values(files: Sequence[Contents]) -> list[set[int]]:
    """Return the numbers that each label image stores. One that is painted in colours stores none."""
    images = [file for file in files if file.is_label_image]
    return [{paint.number for paint in file.paints.values() if paint.number} for file in images]


def _is_binary(files: Sequence[Contents]) -> bool:
    """Tell whether each mask has one value at most, which one program saves as 1 and another as 255."""
    return all(len(values) <= 1 and values <= _WAYS_TO_SAY_TRUE for values in _list_values(files))


def find_void(files: Sequence[Contents], ignore: str) -> int | None:
    """Return the value that stands for void in these masks, as the option `ignore` says."""
    if ignore != "auto":
        return int(ignore) if ignore.isdecimal() else None
    if _is_binary(files):
        return None
    zero = {0} & {value for file in files for value in file.shares}
    *others, highest = sorted(zero.union(*_list_values(files)))
    stands_apart = len(others) > 1 and others[-1] <= LARGEST_CLASS_NUMBER
    return highest if stands_apart and highest in _VOID_VALUES else None


def _confirm_scribble_void(
    files: Sequence[Contents], void: int, n_classes: int | None, n_background: int, tell: Tell
) -> int | None:
    """Return `void`, unless the scribbles would be short of a class without it."""
    filled = [file for file in files if file.shares.get(void, 0) > 0.5]
    for file in filled:
        if 0 in file.shares and not n_background:
            raise AmbiguousValues(
                f"{file.name} is mostly {void}, and also holds 0: either could mean unpainted. "
                "Save unpainted pixels as 0, or give --unlabelled background if 0 is a class."
            )
    n_values = len(set().union(*_list_values(files))) + n_background
    if not filled and n_values in (n_classes, 2):
        return None
    tell(f"The value {void} was taken as an ignore value, not as a class. If it is one, give -k {n_values}.")
    return void


def _make_meaning(files: Sequence[Contents], options: MaskOptions, numbers_objects: bool, void: int | None) -> Meaning:
    """Number the classes, and give each the name and the colour that most of its paints have."""
    plain = _simplify_paints(files, options, numbers_objects, void)
    listed = [[paints[paint] for paint in file.paints.values()] for file, paints in zip(files, plain, strict=True)]
    classes = number_classes(listed, options.names)
    numbers = {paint: classes[simple] for paints in plain for paint, simple in paints.items()}
    names = dict.fromkeys(sorted(number for number in set(classes.values()) if number > 0) or [1], "")
    if len(names) > MAX_MASK_CLASSES:
        raise ValueError(f"The masks hold {len(names)} classes, past the limit of {MAX_MASK_CLASSES}. {ADVICE}")
    colours = {number: PALETTE[(number - 1) % len(PALETTE)] for number in names}
    if len(names) > 1 and Paint() in classes:
        names[classes[Paint()]] = "Unclassified"
    for paint, _ in reversed(Counter(paint for paints in listed for paint in paints).most_common()):
        number = classes[paint]
        if number > 0 and paint.name:
            names[number] = printable(paint.name)[:MAX_NAME_LENGTH]
        if number > 0 and re.fullmatch("#[0-9a-fA-F]{6}", paint.colour):
            colours[number] = paint.colour.lower()
    return Meaning(numbers, names, colours, "ignore", numbers_objects)


def _simplify_paints(
    files: Sequence[Contents], options: MaskOptions, numbers_objects: bool, void: int | None
) -> list[dict[Paint, Paint]]:
    """Return, for each paint of each file, that paint without what only tells objects apart."""
    class_names = find_class_names(files, options.names, options.instances, options.can_ask)
    binary_number = min(set().union(*_list_values(files)), default=1) if _is_binary(files) else None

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
    """List the classes where their numbers cannot be seen in the files."""
    is_hidden = any(file.is_outlines for file in files) or any(paint.number is None for paint in meaning.numbers)
    if is_hidden and len(meaning.names) > 1:
        listed = (f"{number}: {name or meaning.colours[number]}" for number, name in meaning.names.items())
        tell(f"The classes are {', '.join(listed)}.")


def read_classes(path: Path, over: Source | None, options: MaskOptions, tell: Tell = silent) -> tuple[Array, Meaning]:
    """Read a mask that belongs to no set, and return its classes with their meaning."""
    stored = read_stored(path, over, tell)
    meaning = decide_meaning([stored], options, tell)
    return meaning.apply(stored).classes, meaning


def read_scribbles(
    path: Path, over: Source, options: MaskOptions, n_classes: int | None = None, tell: Tell = silent
) -> tuple[Array, Meaning]:
    """Read the scribbles on one image, and return their classes, from 1 to `n_classes` at most, with their meaning."""
    check_limit(path.name, over.shape, MAX_PIXELS, "pixels", "Scribbles are for one whole plane or volume.")
    stored = read_stored(path, over, tell)
    meaning = decide_scribble_meaning([stored], options, n_classes, tell)
    return meaning.apply(stored).classes, meaning
