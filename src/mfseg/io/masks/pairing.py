"""Which mask belongs to which image, by the names that the usual tools give them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mfseg.io.images import image_files, is_folder
from mfseg.io.names import bare_name, holds_outlines, stem

_WORDS = r"(cp_)?masks?|labels?|rois?|roiset|seg|segmentation|simple segmentation|gt|truth|annotations?|scribbles"
_MASK_WORDS = re.compile(rf"^({_WORDS})( of |[_-])|([ _.-]({_WORDS}))+$|_json$|\.\w+ - .*")  # QuPath: a.czi - Scene 1
_CELLPOSE_EXTRAS = re.compile(r"_(seg\.npy|(cp_)?(output|outlines|flows|dp)(_cp_masks)?\.(png|tif))$", re.IGNORECASE)
_SHORTEST_ENDING = 4  # a shorter one, as in 12b, more likely names another image


@dataclass(frozen=True)
class Pairing:
    masks: dict[Path, list[Path]]  # for each image, the masks that fit it best
    unused: list[Path]  # the masks that fit no image

    def choose(self) -> dict[Path, Path]:
        """Return the mask of each image that has one. Refuse a tie, and a pairing without any pair."""
        for image, masks in self.masks.items():
            if len(masks) > 1:
                raise ValueError(f"The mask of {image.name} could be {masks[0].name} or {masks[1].name}. Keep one.")
        if not any(self.masks.values()):
            raise ValueError("No mask has the name of an image. The mask of a.tif may be a.png or a_mask.tif.")
        return {image: masks[0] for image, masks in self.masks.items() if masks}


def pair_masks(images: Path, masks: Path, volumes: bool = False) -> Pairing:
    """Pair the images of one folder with the masks and outlines of another, or of the same. Two files are one pair."""
    for path in (images, masks):
        if not path.exists():
            raise ValueError(f"There is no file or folder {path.name}.")
    if is_folder(images, volumes) != is_folder(masks, volumes):
        raise ValueError(f"{images.resolve().name} and {masks.resolve().name} must both be files or both be folders.")
    if not is_folder(images, volumes):
        return Pairing({images: [masks]}, [])
    return match_masks(_without_masks(image_files(images, volumes)), masks, volumes)


def match_masks(image_paths: Sequence[Path], masks: Path, volumes: bool = False) -> Pairing:
    """Find the masks of these images in a folder.

    The closest name wins: the same name, then the same but for the extension, then but for a word such as _masks,
    and last the image's name with any other ending that holds no digit, as CellProfiler's users choose one.
    """
    themselves = {path.parent.resolve() / path.name for path in image_paths}
    mask_paths = [path for path in _list_masks(masks, volumes) if path.parent.resolve() / path.name not in themselves]
    subjects = set(map(_find_subject, image_paths))
    by_subject = defaultdict(list)
    by_prefix = defaultdict(list)
    for path in mask_paths:
        subject = _find_subject(path)
        by_subject[subject].append(path)
        if subject not in subjects:
            ends = range(len(subject) - _SHORTEST_ENDING, len(re.sub(r"\D*$", "", subject)) - 1, -1)
            prefixes = [subject[:end] for end in ends if not subject[end - 1 : end + 1].isalpha()]
            by_prefix[next(filter(subjects.__contains__, prefixes), None)].append(path)
    paired = {}
    for path in image_paths:
        subject = _find_subject(path)
        paired[path] = _choose_closest(path, by_subject[subject] or by_prefix[subject])
    used = {path for chosen in paired.values() for path in chosen}
    unused = [path for path in mask_paths if path not in used and path.suffix.lower() != ".json"]
    return Pairing(paired, unused)


def _list_masks(folder: Path, volumes: bool) -> list[Path]:
    """List masks and outlines, and the masks that labelme exports to a folder for each image."""
    paths = image_files(folder, volumes, allow_none=True) + sorted(folder.glob("*/label.png"))
    paths += [path for path in sorted(folder.glob("[!.]*")) if holds_outlines(path)]
    return [path for path in paths if not _CELLPOSE_EXTRAS.search(path.name)]


def _find_subject(path: Path) -> str:
    """Return what a mask's name has in common with its image's."""
    if path.name == "label.png":
        path = path.absolute().parent
    name = bare_name(path)
    return bare_name(Path(_MASK_WORDS.sub("", name) or name))


def _without_masks(paths: list[Path]) -> list[Path]:
    """Leave out what a tool has saved beside an image."""
    names = set(map(bare_name, paths))
    paths = [path for path in paths if bare_name(Path(_CELLPOSE_EXTRAS.sub("", path.name))) == bare_name(path)]
    return [path for path in paths if _find_subject(path) == bare_name(path) or _find_subject(path) not in names]


def _choose_closest(image: Path, masks: list[Path]) -> list[Path]:
    def measure_distance(mask: Path) -> tuple[bool, ...]:
        short = stem(image).casefold()
        return (
            mask.suffix.lower() == ".json" and not _holds_shapes(mask),  # such as a scan's own metadata
            mask.name.casefold() != short,  # c.png.tif is the result for c.png
            stem(mask).casefold() != short,
            bare_name(mask) != bare_name(image),
            "_cp_masks" not in mask.name,  # Cellpose's ROIs are drawn from these
        )

    distances = list(map(measure_distance, masks))
    return [mask for mask, distance in zip(masks, distances, strict=True) if distance == min(distances)]


def _holds_shapes(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.search(rb'"(shapes|features|geometry|coordinates)"', file.read(4096)))
