"""A spot check without the window: a page that shows each point, and a sheet for the answers."""

from __future__ import annotations

from pathlib import Path

from mfseg.api.labelled import LabelledImages
from mfseg.api.spot_checks import ANSWERS, POINTS, SpotCheck
from mfseg.io.documents.tables import write_table
from mfseg.report.overlays import mark_point
from mfseg.report.page import Finding, write_report
from mfseg.report.sections import Picture, encode_picture

PAGE = "points.html"
FILES = (POINTS, ANSWERS, PAGE)
_AROUND = 48  # pixels that are shown on each side of a point


def write_spot_check(folder: Path, check: SpotCheck, images: LabelledImages, overwrite: bool) -> str:
    """Write the three `FILES`, and return the advice that the page gives."""
    choices = ", ".join(f"{number} for {name}" for number, name in enumerate(check.names, 1))
    advice = f"In {ANSWERS}, answer in order with the class at each cross: {choices}. You may skip points, or stop."
    finding = Finding("Points", [advice], pictures=_show_points(check, images))
    write_report(folder / PAGE, "Spot check", [], overwrite, findings=[finding])
    blank_rows = [{"point": number, "answer": ""} for number in range(1, len(check.points) + 1)]
    write_table(folder / ANSWERS, blank_rows, None, overwrite)
    check.save(folder / POINTS, overwrite)
    return advice


def _show_points(check: SpotCheck, images: LabelledImages) -> list[Picture]:
    places = {number: check.locate(number) for number in range(len(check.points))}
    pictures = {}
    for name in dict.fromkeys(name for name, _ in places.values()):
        image = images.require_image(name).loaded()
        for number, (own_name, (*outer, row, column)) in places.items():
            if own_name != name:
                continue
            rows, columns = (slice(max(centre - _AROUND, 0), centre + _AROUND) for centre in (row, column))
            if image.ndim == 3:
                depth = outer.pop()
                pixels = image.read(tuple(outer), (slice(depth, depth + 1), rows, columns))[0]
            else:
                pixels = image.read(tuple(outer), (rows, columns))
            marked = mark_point(pixels, row - rows.start, column - columns.start)
            pictures[number] = Picture(f"Point {number + 1}", encode_picture(marked))
    return [pictures[number] for number in sorted(pictures)]
