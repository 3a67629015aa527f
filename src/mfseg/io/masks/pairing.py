"""Find which mask belongs to which image, by the names that the usual tools give them.

The subject of a file is its bare name without a word such as "mask". An image and its mask have the same subject.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mfseg.io.images import is_folder, list_images
from mfseg.io.names import get_bare_name, get_stem, holds_outlines

_WORDS = r"(cp_)?masks?|labels?|rois?|roiset|seg|segmentation|simple segmentation|gt|truth|annotations?|scribbles"
_MASK_AFFIXES = re.compile(
    rf"^({_WORDS})( of |[_-])"  # ImageJ's "Mask of a", or mask_a
    rf"|([ _.-]({_WORDS}))+$"  # a_mask
    r"|_json$"  # labelme's folder a_json
    r"|\.\w+ - .*"  # QuPath's "a.czi - Scene 1"
)
_CELLPOSE_EXTRAS = re.compile(r"_(seg\.npy|(cp_)?(output|outlines|flows|dp)(_cp_masks)?\.(png|tif))$", re.IGNORECASE)
_SHORTEST_ENDING = 4  # A shorter one, as in 12b, more likely names another image.


@dataclass(frozen=True)
class Pairing:
    """The masks that were found for some images."""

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
    are_folders = is_folder(images, volumes)
    if is_folder(masks, volumes) != are_folders:
        raise ValueError(f"{images.resolve().name} and {masks.resolve().name} must both be files or both be folders.")
    if not are_folders:
        return Pairing({images: [masks]}, [])
    return match_masks(_drop_masks(list_images(images, volumes)), masks, volumes)


def match_masks(image_paths: Sequence[Path], folder: Path, volumes: bool = False) -> Pairing:
    """Find the masks of these images in a folder.

    The closest name wins: the same name, then the same but for the extension, then but for a word such as _masks,
    and last the image's name with any other ending that holds no digit, as CellProfiler's users choose one.
    """
    image_locations = set(map(_locate, image_paths))
    mask_paths = [path for path in _list_masks(folder, volumes) if _locate(path) not in image_locations]
    image_subjects = set(map(_find_subject, image_paths))
    masks_by_subject = defaultdict(list)
    masks_by_prefix = defaultdict(list)
    for path in mask_paths:
        subject = _find_subject(path)
        if subject in image_subjects:
            masks_by_subject[subject].append(path)
        else:
            masks_by_prefix[_find_longest_prefix(subject, image_subjects)].append(path)

    masks = {}
    used_paths = set()
    for path in image_paths:
        subject = _find_subject(path)
        masks[path] = _choose_closest(path, masks_by_subject[subject] or masks_by_prefix[subject])
        used_paths.update(masks[path])
    # A stray JSON file is more likely metadata than a mask, so it is not worth a remark.
    unused = [path for path in mask_paths if path not in used_paths and path.suffix.lower() != ".json"]
    return Pairing(masks, unused)


def _locate(path: Path) -> Path:
    """Return a path by which two spellings of one folder compare equal. A link to a file stays a file of its own."""
    return path.parent.resolve() / path.name


def _list_masks(folder: Path, volumes: bool) -> list[Path]:
    """List masks and outlines, and the masks that labelme exports to a folder for each image."""
    paths = list_images(folder, volumes, allow_none=True)
    paths += sorted(folder.glob("*/label.png"))
    paths += sorted(filter(holds_outlines, folder.glob("[!.]*")))
    return [path for path in paths if not _CELLPOSE_EXTRAS.search(path.name)]


def _find_subject(path: Path) -> str:
    if path.name == "label.png":  # labelme names the folder instead.
        path = path.absolute().parent
    name = get_bare_name(path)
    return get_bare_name(Path(_MASK_AFFIXES.sub("", name) or name))


def _find_longest_prefix(subject: str, image_subjects: set[str]) -> str | None:
    """Return the image's subject that this one begins with, if the rest is long enough and holds no digit."""
    end_of_last_digit = len(re.sub(r"\D*$", "", subject))
    for end in reversed(range(end_of_last_digit, len(subject) - _SHORTEST_ENDING + 1)):
        splits_a_word = subject[end - 1 : end + 1].isalpha()
        if subject[:end] in image_subjects and not splits_a_word:
            return subject[:end]
    return None


def _drop_masks(paths: list[Path]) -> list[Path]:
    """Leave out the files that a tool has saved beside an image."""
    names = set(map(get_bare_name, paths))
    images = []
    for path in paths:
        subject = _find_subject(path)
        is_mask_of_another = subject != get_bare_name(path) and subject in names
        if not is_mask_of_another and not _CELLPOSE_EXTRAS.search(path.name):
            images.append(path)
    return images


def _choose_closest(image: Path, masks: list[Path]) -> list[Path]:
    """Return the masks whose names are closest to the image's. More than one is a tie."""
    distances = {mask: _measure_distance(image, mask) for mask in masks}
    return [mask for mask in masks if distances[mask] == min(distances.values())]


def _measure_distance(image: Path, mask: Path) -> tuple[bool, ...]:
    """Return the ways in which a mask fits badly, from the weightiest to the slightest."""
    image_stem = get_stem(image).casefold()
    return (
        mask.suffix.lower() == ".json" and not _holds_shapes(mask),  # It may be the scan's own metadata.
        mask.name.casefold() != image_stem,  # c.png.tif is the result for c.png.
        get_stem(mask).casefold() != image_stem,
        get_bare_name(mask) != get_bare_name(image),
        "_cp_masks" not in mask.name,  # Cellpose draws its ROIs from these.
    )


def _holds_shapes(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.search(rb'"(shapes|features|geometry|coordinates)"', file.read(4096)))
