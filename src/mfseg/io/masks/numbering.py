"""Decide which paints of a set of masks are one class, and which number each class has."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np
from PIL.ImageColor import getrgb

from mfseg.io.masks.stored import Contents, Paint, normalise_name
from mfseg.settings import limits

VOID = -1
FEWEST_SURE_OBJECTS = limits("n_classes")[1]  # With the background, these would be too many classes.
LARGEST_CLASS_NUMBER = 32  # Larger values are grey levels, among which 255 is just white.
INSTANCES_ADVICE = "Give --instances if they are objects of one class, or --no-instances if each is a class."

_RESERVED_NAMES = {"_background_": 0, "__ignore__": VOID, "ignore*": VOID}  # These are labelme's and QuPath's.
_OBJECT_WORDS = ("", "cell", "nucleus", "nuclei", "roi", "object", "particle", "grain", "mask")
_COLOUR_TOLERANCE = 24  # Compression may move a paint by this many levels.


class AmbiguousValues(ValueError):
    """Values or names could as well be classes as objects, so the user must say which."""


def find_class_names(
    files: Sequence[Contents], given_names: Sequence[str], instances: bool | None, can_ask: bool
) -> dict[str, str]:
    """Return the class for each name that was given to one object. Objects of no class get the class "".

    Names that differ only in a last number are one class if that number counts objects, as in "cell 1" and "cell 2",
    and several if it does not, as in "CD4" and "CD8". `instances` settles that, and a given name is always a class.
    """
    given = {normalise_name(name).casefold() for name in given_names}
    all_names = set()
    names_by_file = []  # These leave out the objects whose file states their class number.
    for file in files:
        paints = [paint for paint in file.paints.values() if paint.is_own_name]
        all_names |= {paint.name for paint in paints}
        names_by_file.append([paint.name for paint in paints if not paint.number])

    # ImageJ tells equal names apart by adding -1, -2 and so on.
    classes = {}
    for name in all_names:
        original = re.sub(r"(-\d+)+$", "", name[:200])
        is_class = name.casefold() in given or (instances is False and original not in all_names)
        classes[name] = name if is_class else original

    if instances is False:
        return classes
    classes_by_file = [[classes[name] for name in names] for names in names_by_file]
    stems = _find_object_stems(classes_by_file, given, instances, can_ask)
    classes = {name: stems.get(class_name, class_name) for name, class_name in classes.items()}

    # Where a file has many names and none of them twice, they name its objects.
    for names in names_by_file:
        n_classes = len({classes[name] for name in names})
        if n_classes == len(names) and n_classes >= FEWEST_SURE_OBJECTS:
            classes |= {name: "" for name in names if name.casefold() not in given}
    return classes


def _find_object_stems(
    names_by_file: list[list[str]], given: set[str], instances: bool | None, can_ask: bool
) -> dict[str, str]:
    """Return the stem of each name whose last number counts objects, such as "cell" for "cell 2"."""
    repeated_names = set()
    for names in names_by_file:
        repeated_names |= {name for name, count in Counter(names).items() if count > 1}
    numbers_by_stem: dict[str, dict[str, int]] = defaultdict(dict)
    for name in set(chain.from_iterable(names_by_file)):
        match = re.fullmatch(r"(.*?)[ _#.]*(\d{1,9})", name)
        if match and name.casefold() not in given:
            numbers_by_stem[match[1]][name] = int(match[2])
    stems: dict[str, str] = {}
    for stem, numbers in sorted(numbers_by_stem.items()):
        is_repeated = not repeated_names.isdisjoint(numbers)
        if instances or _do_numbers_count_objects(stem, numbers, is_repeated, can_ask):
            stems |= dict.fromkeys(numbers, stem)
    return stems


def _do_numbers_count_objects(stem: str, numbers: dict[str, int], is_repeated: bool, can_ask: bool) -> bool:
    """Tell whether the numbers that follow `stem` in these names count objects."""
    if len(numbers) >= FEWEST_SURE_OBJECTS:
        return True
    if is_repeated or stem.casefold() == "class":
        return False
    if stem.casefold() in _OBJECT_WORDS:
        return True
    count_from_one = sorted(numbers.values()) == list(range(1, len(numbers) + 1))
    if can_ask and len(numbers) > 1 and count_from_one:
        names = ", ".join(sorted(numbers))
        raise AmbiguousValues(f"Each of the names {names} is given to one outline. {INSTANCES_ADVICE}")
    return False


def number_classes(paints_by_file: Sequence[Sequence[Paint]], given_names: Sequence[str]) -> dict[Paint, int]:
    """Return the class number of each paint of these files.

    A name is one class in every file. It has its place among the given names, or else the number that most of its
    paints state. Other names follow in alphabetical order, then colours in (red, green, blue) order, and last what has
    no class.
    """
    counts = Counter(chain.from_iterable(paints_by_file))
    numbers_by_name = _number_names(counts, [normalise_name(name).casefold() for name in given_names])
    colours = _match_colours(paints_by_file)
    numbers = {}
    unnumbered = defaultdict(list)  # The keys sort in the order in which these classes are to be numbered.
    for paint in counts:
        name = paint.name.casefold()
        if paint.number and paint.is_own_name:
            numbers[paint] = paint.number
        elif name in numbers_by_name:
            numbers[paint] = numbers_by_name[name]
        elif name:
            padded_name = re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)  # CD4 comes before CD20.
            unnumbered[0, padded_name, name].append(paint)
        elif paint in colours:
            unnumbered[1, colours[paint], ""].append(paint)
        elif paint.number:
            numbers[paint] = paint.number
        else:
            unnumbered[2, "", ""].append(paint)
    last_number = max([0, *numbers.values(), *numbers_by_name.values()])
    for number, key in enumerate(sorted(unnumbered), last_number + 1):
        numbers |= dict.fromkeys(unnumbered[key], number)
    return numbers


def _number_names(counts: Counter[Paint], given_names: list[str]) -> dict[str, int]:
    """Return a number for each name, in lower case, that the user or the files give one."""
    names = {paint.name.casefold() for paint in counts}
    votes: dict[str, Counter[int]] = defaultdict(Counter)
    for paint, count in counts.items():
        if paint.name and paint.number:
            votes[paint.name.casefold()][paint.number] += count
        elif paint.name.isdecimal() and 0 < int(paint.name) < 256 and "0" not in names:
            votes[paint.name][int(paint.name)] += count

    # Each wish is a name and a number. They are granted in this order, unless the name or the number is taken.
    given_wishes = [(name, number) for number, name in enumerate(given_names, 1)]
    wishes = [(name, number) for name, number in given_wishes if name in names]
    # An outline that was given another class in QuPath keeps its old number, so the surest names choose first.
    for name in sorted(votes, key=lambda name: (len(votes[name]), -votes[name].total())):
        wishes += [(name, number) for number, _ in votes[name].most_common()]
    if names - {"", *_RESERVED_NAMES}:  # The files' other names must leave room for the given ones that they lack.
        wishes += given_wishes
    numbers = dict(_RESERVED_NAMES)
    for name, number in wishes:
        if name and name not in numbers and number not in numbers.values():
            numbers[name] = number
    return numbers


def _match_colours(paints_by_file: Sequence[Sequence[Paint]]) -> dict[Paint, str]:
    """Return the colour that stands for each nameless paint, if the set goes by colour and not by number.

    A palette's indices are class numbers as long as each has one colour throughout. Colours that are nearly the same
    are one class, unless a file has both.
    """
    paints_by_file = [list(filter(_may_go_by_colour, paints)) for paints in paints_by_file]
    coloured_paints = {paint for paint in chain.from_iterable(paints_by_file) if paint.colour}
    indices = {paint.number for paint in coloured_paints}
    if None not in indices and len(indices) == len(coloured_paints):
        return {}
    matches: dict[Paint, str] = {}
    for paints in paints_by_file:
        taken_colours = {paint.colour for paint in paints}
        for paint in set(paints) - set(matches):
            colour = _get_colour(paint)
            for known_colour in matches.values():
                if known_colour == colour or (known_colour not in taken_colours and _are_alike(known_colour, colour)):
                    colour = known_colour
                    break
            matches[paint] = colour
            taken_colours.add(colour)
    return matches


def _may_go_by_colour(paint: Paint) -> bool:
    return not (paint.name or paint.is_own_name or paint in (Paint(), Paint(VOID)))


def _get_colour(paint: Paint) -> str:
    """Return a paint's colour. Among coloured masks, a large number is a grey level, and a small one is refused."""
    if paint.colour:
        return paint.colour
    if not paint.number or paint.number <= LARGEST_CLASS_NUMBER:
        raise ValueError("Some masks hold class numbers and others colours. Save them all in the same way.")
    return "#" + f"{min(paint.number, 255):02x}" * 3


def _are_alike(first_colour: str, second_colour: str) -> bool:
    differences = np.subtract(getrgb(first_colour), getrgb(second_colour))
    return np.abs(differences).max() <= _COLOUR_TOLERANCE
