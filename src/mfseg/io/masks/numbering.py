"""Which paints of a set of masks are one class, and which number each class has."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from PIL.ImageColor import getrgb

from mfseg.io.masks.stored import Contents, Paint
from mfseg.settings import limits

VOID = -1
FEWEST_SURE_OBJECTS = limits("n_classes")[1]  # with the background, these would be too many classes
ADVICE = "Give --instances if they are objects of one class, or --no-instances if each is a class."

_RESERVED_NAMES = {"_background_": 0, "__ignore__": VOID, "ignore*": VOID}  # labelme's and QuPath's
_OBJECT_WORDS = ("", "cell", "nucleus", "nuclei", "roi", "object", "particle", "grain", "mask")
_SAME_COLOUR = 24  # levels by which compression may move a paint
LARGEST_CLASS_NUMBER = 32  # larger values are grey levels, among which 255 is just white


class AmbiguousValues(ValueError):
    """Values or names that could as well be classes as objects."""


def find_class_names(
    files: Sequence[Contents], given: Sequence[str], instances: bool | None, can_ask: bool
) -> dict[str, str]:
    """Return the class for each name that was given to one object. Nameless objects have the class "".

    Names that differ only in a last number are one class if that number counts objects, as in "cell 1" and "cell 2",
    and several if it does not, as in "CD4" and "CD8". `instances` settles it, and a name in `given` is a class.
    """
    own = [[paint.name for paint in file.paints.values() if paint.is_own_name and not paint.number] for file in files]
    everywhere = {paint.name for file in files for paint in file.paints.values() if paint.is_own_name}
    given = [name.casefold() for name in given]
    classes = {}
    for name in everywhere:
        plain = re.sub(r"(-\d+)+$", "", name[:200])  # ImageJ tells equal names apart by -1, -2 and so on
        is_class = name.casefold() in given or (instances is False and plain not in everywhere)
        classes[name] = name if is_class else plain

    repeated = {name for names in own for name, count in Counter(map(classes.get, names)).items() if count > 1}
    families: dict[str, dict[str, int]] = defaultdict(dict)
    for name in {classes[name] for names in own for name in names}:
        match = re.fullmatch(r"(.*?)[ _#.]*(\d{1,9})", name)
        if match and name.casefold() not in given:
            families[match[1]][name] = int(match[2])
    stems: dict[str, str] = {}
    for stem, numbers in sorted(families.items()):
        if instances or (
            instances is None and _do_count_objects(stem, numbers, bool(repeated & set(numbers)), can_ask)
        ):
            stems |= dict.fromkeys(numbers, stem)
    classes = {name: stems.get(plain, plain) for name, plain in classes.items()}

    for names in own:  # many names, and none of them twice
        distinct = set(map(classes.get, names))
        if instances is not False and len(distinct) == len(names) >= FEWEST_SURE_OBJECTS:
            classes |= {name: "" for name in names if name.casefold() not in given}
    return classes


def _do_count_objects(stem: str, numbers: dict[str, int], is_repeated: bool, can_ask: bool) -> bool:
    """Tell whether the numbers that follow `stem` in these names count objects."""
    if len(numbers) >= FEWEST_SURE_OBJECTS:
        return True
    if is_repeated or stem.casefold() == "class":
        return False
    if stem.casefold() in _OBJECT_WORDS:
        return True
    if can_ask and len(numbers) > 1 and sorted(numbers.values()) == list(range(1, len(numbers) + 1)):
        raise AmbiguousValues(f"Each of the names {', '.join(sorted(numbers))} is given to one outline. {ADVICE}")
    return False


def number_classes(files: Sequence[Sequence[Paint]], given: Sequence[str]) -> dict[Paint, int]:
    """Return the class number of each paint of these files.

    A name is one class in every file. It has its place in `given`, or else the number that most of its paints state.
    Other names follow in alphabetical order, then colours in (red, green, blue) order, and last what has no class.
    """
    counts = Counter(paint for paints in files for paint in paints)
    by_name = _number_names(counts, [name.casefold() for name in given])
    by_colour = _match_colours(files)
    numbers = {}
    unnumbered = defaultdict(list)
    for paint in counts:
        name = paint.name.casefold()
        if paint.number and paint.is_own_name:
            numbers[paint] = paint.number
        elif name in by_name:
            numbers[paint] = by_name[name]
        elif name:
            unnumbered[0, re.sub(r"\d+", lambda digits: digits[0].zfill(9), name), name].append(paint)
        elif paint in by_colour:
            unnumbered[1, by_colour[paint], ""].append(paint)
        elif paint.number:
            numbers[paint] = paint.number
        else:
            unnumbered[2, "", ""].append(paint)
    last = max([0, *numbers.values(), *by_name.values()])
    for number, key in enumerate(sorted(unnumbered), last + 1):
        numbers |= dict.fromkeys(unnumbered[key], number)
    return numbers


def _number_names(counts: Counter[Paint], given: list[str]) -> dict[str, int]:
    """Return the numbers of the names, in lower case, that are given one or that the files state one for."""
    votes: dict[str, Counter[int]] = defaultdict(Counter)
    names = {paint.name.casefold() for paint in counts}
    for paint, count in counts.items():
        if paint.name and paint.number:
            votes[paint.name.casefold()][paint.number] += count
        elif paint.name.isdecimal() and 0 < int(paint.name) < 256 and "0" not in names:
            votes[paint.name][int(paint.name)] += count
    # An outline that was given another class in QuPath keeps its old number, so the surest names choose first.
    surest = sorted(votes, key=lambda name: (len(votes[name]), -votes[name].total()))
    wishes = [(name, number) for number, name in enumerate(given, 1) if name in names]
    wishes += [(name, number) for name in surest for number, _ in votes[name].most_common()]
    if names - {"", *_RESERVED_NAMES}:  # other names must leave room for those that were given
        wishes += [(name, number) for number, name in enumerate(given, 1)]
    numbers = dict(_RESERVED_NAMES)
    for name, number in wishes:
        if name and name not in numbers and number not in numbers.values():
            numbers[name] = number
    return numbers


def _match_colours(files: Sequence[Sequence[Paint]]) -> dict[Paint, str]:
    """Return the colour that stands for each nameless paint, if the set goes by colour and not by number.

    A palette's indices are class numbers as long as each has one colour throughout. Colours that are nearly the same
    are one class, unless a file has both.
    """
    files = [[paint for paint in paints if _may_go_by_colour(paint)] for paints in files]
    coloured = {paint for paints in files for paint in paints if paint.colour}
    numbers = {paint.number for paint in coloured}
    if None not in numbers and len(numbers) == len(coloured):
        return {}
    known: list[str] = []
    matches: dict[Paint, str] = {}
    for paints in files:
        taken = {paint.colour for paint in paints}
        for paint in set(paints) - set(matches):
            if not paint.colour and (paint.number or 0) <= LARGEST_CLASS_NUMBER:
                raise ValueError("Some masks hold class numbers and others colours. Save them all in the same way.")
            colour = paint.colour or "#" + f"{min(paint.number or 0, 255):02x}" * 3
            alike = [other for other in known if other == colour or (other not in taken and _are_alike(other, colour))]
            matches[paint] = alike[0] if alike else colour
            known.append(matches[paint])
            taken.add(matches[paint])
    return matches


def _may_go_by_colour(paint: Paint) -> bool:
    return not (paint.name or paint.is_own_name or paint in (Paint(), Paint(VOID)))


def _are_alike(first: str, second: str) -> bool:
    return all(abs(ours - theirs) <= _SAME_COLOUR for ours, theirs in zip(getrgb(first), getrgb(second), strict=True))
