"""A spot check without the window: a page that shows each point, and a sheet for the answers."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

from PIL.Image import Image as Bitmap

from mfseg.api.images import Image
from mfseg.api.labelled import LabelledImages
from mfseg.api.spot_checks import ANSWERS, POINTS, SpotCheck
from mfseg.io.documents.tables import write_table
from mfseg.report.overlays import mark_point
from mfseg.report.page import Finding, write_report
from mfseg.report.sections import Picture, encode_picture

PAGE = "points.html"
FILES = (POINTS, ANSWERS, PAGE)
_SURROUND = 48  # pixels that are shown on each side of a point


def write_spot_check(folder: Path, check: SpotCheck, images: LabelledImages, overwrite: bool) -> str:
    """Write the three `FILES`, and return the instructions that the page gives."""
    choices = ", ".join(f"{number} for {name}" for number, name in enumerate(check.names, 1))
    instructions = (
        f"Go through the points in order, and write the class at each cross into {ANSWERS}: {choices}. "
        "Leave a point empty if you cannot judge it. You may stop early."
    )
    finding = Finding("Points", [instructions], pictures=_render_points(check, images))
    write_report(folder / PAGE, "Spot check", [], overwrite, findings=[finding])
    blank_rows = [{"point": number, "answer": ""} for number in range(1, len(check.points) + 1)]
    write_table(folder / ANSWERS, blank_rows, None, overwrite)
    check.save(folder / POINTS, overwrite)
    return instructions


def _render_points(check: SpotCheck, images: LabelledImages) -> list[Picture]:
    """Return a picture of each point, in order. Each image is read only once."""
    points_by_image = defaultdict(list)
    for number in range(len(check.points)):
        name, place = check.locate(number)
        points_by_image[name].append((number, place))

    pictures = {}
    for name, points in points_by_image.items():
        image = images.require_image(name).loaded()
        for number, place in points:
            pictures[number] = Picture(f"Point {number + 1}", encode_picture(_render_point(image, place)))
    return [pictures[number] for number in sorted(pictures)]


def _render_point(image: Image, place: tuple[int, ...]) -> Bitmap:
    """Return the surroundings of one point within its plane. `place` is an index into the image's labels."""
    index = place[: -image.ndim]
    row, column = place[-2:]
    rows = slice(max(row - _SURROUND, 0), row + _SURROUND)
    columns = slice(max(column - _SURROUND, 0), column + _SURROUND)
    if image.ndim == 3:
        depth = place[-3]
        pixels = image.read(index, (slice(depth, depth + 1), rows, columns))[0]
    else:
        pixels = image.read(index, (rows, columns))
    return mark_point(pixels, row - rows.start, column - columns.start)
