"""What a study records of each image, and of the job that segments them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

from mfseg.api.class_tables import find_predicted_error, list_notice_codes
from mfseg.api.images import Reading
from mfseg.api.scaling_ranges import ScalingRange
from mfseg.io.documents.json_text import validate
from mfseg.io.documents.tables import Row
from mfseg.measure.edits import ObjectEdit
from mfseg.notices import NEEDS_A_LOOK
from mfseg.study.store import STORE, to_json

Mark = Literal["unchecked", "accepted", "excluded"]

_MOST_NAMED = 5

IMAGE_MISSING = "Its image is missing."
IMAGE_CHANGED = "Its image was replaced or edited after it was segmented."
LABELS_MISSING = "Its file of labels is missing."
LABELS_CHANGED = "Its labels were changed by another program."
JOB_CHANGED = "It was segmented with other classes or settings than the study now has."
MEASURING_CHANGED = "It was measured with another pixel size or range of scales than the study now has."


@dataclass(frozen=True)
class Entry:
    """One image of a study. Its name is its path within the folder of images."""

    name: str
    listed: bool = True  # False once a run has found it gone; what was decided of it is kept
    mark: Mark = "unchecked"
    error: str = ""  # why it could not be segmented
    revision: int = 0  # counts the changes of its labels and objects
    corrected: bool = False
    labels: str = ""  # their file within the results folder; empty until the image is segmented
    scribbles: str = ""  # the file of those that corrected it
    labels_digest: str = ""
    image_digest: str = ""  # of the image that the labels belong to
    job_id: str = ""
    measuring_id: str = ""
    classes_id: str = ""
    predicted_error: float | None = None
    notices: str = ""  # their codes
    object_edits: str = "[]"  # JSON
    automatic: str = ""  # JSON: the columns of the result that a correction replaced
    outdated: str = ""  # why its result no longer holds; this is worked out, and not stored

    @property
    def status(self) -> str:
        """The cell of the column `review`."""
        return "corrected" if self.corrected and self.mark != "excluded" else self.mark

    @property
    def is_reviewed(self) -> bool:
        """Whether a person has vouched for its labels, so that no run replaces them."""
        return bool(self.labels) and (self.corrected or self.mark == "accepted" or self.object_edits != "[]")

    @property
    def is_current(self) -> bool:
        """Whether it has labels that still hold."""
        return bool(self.labels) and not self.outdated

    @property
    def counts(self) -> bool:
        """Whether it takes part in measurements and comparisons."""
        return self.is_current and self.mark != "excluded"

    @property
    def is_lacking(self) -> bool:
        """Whether it should count, but cannot until the study is run again."""
        return not self.is_current and self.mark != "excluded"

    @property
    def problem(self) -> str:
        """Why it has no numbers, or "" if it has."""
        if self.is_current:
            return ""
        if self.error:
            return self.error
        if self.labels:
            return f"Out of date. {self.outdated}"
        return "It has not been segmented yet."

    @property
    def flags(self) -> list[str]:
        """The codes of the notices that ask for a look."""
        return [code for code in self.notices.split() if code in NEEDS_A_LOOK]

    @property
    def needs_a_look(self) -> bool:
        """Whether it is flagged, and nobody has reviewed it yet."""
        return self.is_current and self.status == "unchecked" and bool(self.flags)

    @property
    def automatic_labels(self) -> str:
        """The file of the labels that a correction replaced, or "" if none were kept."""
        if not self.automatic:
            return ""
        return json.loads(self.automatic)["labels"]

    def list_object_edits(self) -> tuple[ObjectEdit, ...]:
        """Return how the user has split, merged and deleted its objects."""
        return validate(json.loads(self.object_edits), tuple[ObjectEdit, ...], STORE)


ENTRY_COLUMNS = ", ".join(field.name for field in fields(Entry) if field.name != "outdated")


@dataclass(frozen=True)
class JobRecord:
    """How a study's images are read and segmented. Its classes are stored beside it."""

    id: str  # new whenever the images are to be segmented again
    measuring_id: str  # changes with whatever alters the table of labels that stay as they are
    classes_id: str  # the same for all classes whose numbers mean the same; empty if each image has its own
    settings: dict[str, Any]
    reading: Reading
    is_shared: bool = False  # whether the study fitted its classes itself
    names: tuple[str, ...] = ()
    colours: tuple[str, ...] = ()
    mask: str = ""  # the ways to these two files, as `conceal_path` writes them
    scribbles: str = ""
    inputs_digest: str = ""  # of those two files
    unlabelled: str = "auto"
    tile_size: int | None = None
    scaling_range: ScalingRange | None = None
    n_teachers: int = 0  # the corrected images that were added to what the classes knew
    resumed_by: dict[str, Any] | None = None  # what the same command asks for today, after a change of defaults


@dataclass(frozen=True)
class Groups:
    """The group of each image that has one and, if several images show one specimen, its specimen."""

    groups: dict[str, str]
    specimens: dict[str, str]


def sort_doubtful_first(entries: Sequence[Entry]) -> list[Entry]:
    """Return the images without labels, the flagged, the unchecked and the rest, each by falling predicted error."""

    def rank(entry: Entry) -> tuple[bool, bool, bool, float]:
        return not entry.problem, not entry.needs_a_look, entry.status != "unchecked", -(entry.predicted_error or 0)

    return sorted(entries, key=rank)


def name_doubtful(entries: Sequence[Entry]) -> str:
    """Return a sentence such as "2 of 8 need a look: a.tif, b.tif", or "" if none does."""
    names = [entry.name for entry in sort_doubtful_first(entries) if entry.needs_a_look]
    if not names:
        return ""
    verb = "needs" if len(names) == 1 else "need"
    return f"{len(names)} of {len(entries)} {verb} a look: {list_first_names(names, _MOST_NAMED)}"


def list_first_names(names: Sequence[str], most: int) -> str:
    """Return the first names with commas between them, and an ellipsis if there are more."""
    if len(names) > most:
        names = [*names[:most], "…"]
    return ", ".join(names)


def describe_table(rows: list[Row]) -> dict[str, Any]:
    """Return the columns of an entry that hold its class table or follow from it."""
    return {
        "class_table": to_json(rows),
        "predicted_error": find_predicted_error(rows),
        "notices": " ".join(list_notice_codes(rows)),
        "error": "",
    }


def digest_values(*values: Any) -> str:
    """Return a short digest. It begins with a letter, so that no spreadsheet takes it for a number."""
    return "c" + hashlib.sha256(to_json(values).encode()).hexdigest()[:11]
