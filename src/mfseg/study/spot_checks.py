"""Keep a study's spot checks, which follow its later exclusions and corrections."""

from __future__ import annotations

import json
from dataclasses import replace
from functools import partial

import numpy as np

from mfseg.api.class_tables import convert_row
from mfseg.api.spot_checks import SpotCheck
from mfseg.io.documents.json_text import validate
from mfseg.measure.point_checks import PointCheck
from mfseg.notices import Notice, format_count
from mfseg.study.folder import Folder
from mfseg.study.records import Entry
from mfseg.study.store import STORE, to_json


def draw_check(folder: Folder, n_points: int, seed: int) -> SpotCheck:
    """Draw points over the images that count, and make them the study's check. Earlier ones stay in the store."""
    entries = [entry for entry in folder.entries() if entry.counts]
    if len({entry.classes_id for entry in entries}) > 1:
        raise ValueError(
            "The images do not all share their classes, so an answer would mean different things in them. "
            "Segment them with the same classes (--shared or --classes, with --overwrite)."
        )
    check = SpotCheck.draw(folder.labelled_images(entries), n_points, seed)
    drawn_on = [(entry.image_digest, entry.labels_digest) for entry in entries]
    with folder.store.changing() as database:
        number = database.execute("SELECT COALESCE(MAX(number), 0) + 1 FROM spot_checks").fetchone()[0]
        check = replace(check, number=number)
        database.execute("INSERT INTO spot_checks VALUES (?, ?, ?)", (number, to_json(check), to_json(drawn_on)))
    return check


def load_check(folder: Folder, number: int | None = None) -> SpotCheck | None:
    """Return the check of this number, or else the latest. Return None if there is none."""
    rows = folder.store.query(
        "SELECT document FROM spot_checks WHERE ?1 IS NULL OR number = ?1 ORDER BY number DESC LIMIT 1", number
    )
    return validate(json.loads(rows[0]["document"]), SpotCheck, STORE) if rows else None


def save_answers(folder: Folder, check: SpotCheck, answers: list[int]) -> SpotCheck:
    """Replace the answers of a check, unless someone else has changed them since it was loaded."""
    answered = replace(check, answers=answers)
    answered.evaluate()  # refuses answers that are no class
    with folder.store.changing() as database:
        row = database.execute("SELECT document FROM spot_checks WHERE number = ?", (check.number,)).fetchone()
        document = json.loads(row["document"])
        if document["answers"] != check.answers:
            raise ValueError("Another window or command has answered points meanwhile. Open the spot check again.")
        document["answers"] = answers
        database.execute("UPDATE spot_checks SET document = ? WHERE number = ?", (to_json(document), check.number))
    return answered


def find_checked(folder: Folder, check: SpotCheck, entries: list[Entry]) -> dict[str, tuple[Entry, bool]]:
    """Return the check's images that still count and are still the same, each with whether its labels have changed."""
    by_name = {entry.name: entry for entry in entries if entry.counts}
    (row,) = folder.store.query("SELECT states FROM spot_checks WHERE number = ?", check.number)
    checked = {}
    for name, (image_digest, labels_digest) in zip(check.files, json.loads(row["states"]), strict=True):
        entry = by_name.get(name)
        if entry and entry.image_digest == image_digest:
            checked[name] = (entry, entry.labels_digest != labels_digest)
    return checked


def evaluate_check(folder: Folder, check: SpotCheck, entries: list[Entry]) -> PointCheck:
    """Return what the answers say of the images and the labels that the study has now."""
    checked = find_checked(folder, check, entries)
    class_tables = folder.class_tables()
    rows = [row for name in checked for row in class_tables[name]]
    if not {(row["class"], row["name"]) for row in rows} <= set(enumerate(check.names, 1)):
        raise ValueError("The study has other classes than when its spot check was drawn. Draw new points.")

    relabelled: dict[int, int] = {}
    for name, (entry, has_changed) in checked.items():
        numbers = [number for number in range(len(check.points)) if check.locate(number)[0] == name]
        if has_changed and numbers:
            places = [check.locate(number)[1] for number in numbers]
            labels_now = folder.remember(entry, "points", places, partial(_read_points, folder, entry, places))
            relabelled.update(zip(numbers, labels_now, strict=True))
    outcome = check.evaluate(set(check.files) - set(checked), relabelled)

    unit = check.area_unit.rstrip("²³")
    areas = np.zeros(len(check.names))
    for row in rows:
        areas[row["class"] - 1] += convert_row(row, unit)["area"]
    notices = list(outcome.notices)
    n_counting = sum(entry.counts for entry in entries)
    if len(checked) < len(check.files):
        n_dropped = len(check.files) - len(checked)
        images = format_count(n_dropped, "image that no longer counts", "images that no longer count")
        text = f"The points in {images} were left out."
        notices.append(Notice("points-dropped", text, "info"))
    if len(checked) < n_counting:
        text = f"The points lie in {len(checked)} of the {n_counting} images that count, and speak for those alone."
        notices.append(Notice("images-unchecked", f"{text} Draw new points to check them all."))
    return replace(outcome, labelled_share=areas / areas.sum(), notices=tuple(notices))


def _read_points(folder: Folder, entry: Entry, places: list[tuple[int, ...]]) -> list[int]:
    labels = folder.read_labels(entry).labels
    return [int(labels[place]) for place in places]
