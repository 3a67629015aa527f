"""A spot check in progress, on one image or many: its points, its answers, and what they say."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.class_tables import name_area_unit
from mfseg.api.labelled import ClassStyle, Labelled, LabelledImages
from mfseg.api.progress import blame_image
from mfseg.io.documents.sheets import fold_text, read_sheet
from mfseg.io.documents.tables import Row
from mfseg.io.documents.versions import make_stamp, read_dataclass, write_document
from mfseg.measure.point_checks import SKIPPED, PointCheck, check_points
from mfseg.measure.points import Points, sample_images
from mfseg.sampling.legend import Legend

POINTS = "points.json"
ANSWERS = "answers.csv"
_BACKGROUND = ClassStyle("Background", "#808080")


@dataclass(frozen=True)
class SpotCheck:
    """Points that were drawn at random within strata, and the class that a person named at each so far."""

    files: list[str]
    names: list[str]  # of the classes
    colours: list[str]
    area_unit: str
    points: list[list[int]]  # the image's position in `files`, the stratum, then the index into its labels
    areas: list[list[float]]  # of each stratum in each image; just one row where only their sum is known
    labels: list[int]  # of each stratum
    priors: list[list[float]]  # the mean class probabilities in each stratum
    answers: list[int] = field(default_factory=list)
    study: str = ""  # where the study lies that keeps this check, as `conceal_path` writes it
    number: int = 0  # of the check in that study

    @classmethod
    def draw(
        cls, images: LabelledImages, n_points: int = 100, seed: int = 0, probabilities: Array | None = None
    ) -> SpotCheck:
        """Draw points over all the images, each of which weighs as its physical area does.

        `probabilities` are those of a single image. In another tool's mask, the background is the last class.
        """
        if not images.names:
            raise ValueError("There are no labels to check.")
        classes: dict[int, ClassStyle] = {}
        pixel_areas = []
        has_background = False
        unit = ""
        for name in images.names:
            with blame_image(name):
                labelled = images.read_labels(name)
                steps, unit = labelled.spacing_in(unit)
            pixel_areas.append(math.prod(steps))
            classes |= labelled.classes
            has_background |= not labelled.is_segmentation and bool((labelled.labels == 0).any())
        values = sorted(classes)
        styles = [classes[value] for value in values]
        if has_background:
            styles.append(_BACKGROUND)
        if len(styles) < 2:
            raise ValueError("A spot check needs at least two classes, and these labels have one.")

        def read_ranks(position: int) -> tuple[Array, Array | None]:
            labels = images.read_labels(images.names[position]).labels
            return _rank_labels(labels, values, len(styles)), probabilities

        drawn = sample_images(read_ranks, pixel_areas, len(styles), n_points, seed)
        return cls(
            files=list(images.names),
            names=[style.name for style in styles],
            colours=[style.colour for style in styles],
            area_unit=name_area_unit(unit, labelled.ndim),
            points=np.column_stack([drawn.images, drawn._strata, drawn.coordinates]).tolist(),
            areas=drawn._areas.tolist(),
            labels=drawn._labels.tolist(),
            priors=drawn._priors.tolist(),
        )

    @classmethod
    def load(cls, path: Path) -> SpotCheck:
        """Read a check, and refuse one whose parts do not fit together."""
        check = read_dataclass(path, "points", cls)
        try:
            check.evaluate()
            check.legend.filled(len(check.priors[0]))
            for number in range(len(check.points)):
                check.locate(number)
        except (ValueError, IndexError) as error:
            raise ValueError(f"{path.name} is damaged ({error}).") from error
        return check

    def save(self, path: Path, overwrite: bool) -> None:
        write_document(path, {**make_stamp("points"), **asdict(self)}, overwrite)

    @property
    def legend(self) -> Legend:
        return Legend(self.names, self.colours)

    def locate(self, number: int) -> tuple[str, tuple[int, ...]]:
        """Return the file and the index of a point, counted from 0. The next one to answer is `len(answers)`."""
        position, _, *index = self.points[number]
        return self.files[position], tuple(index)

    def evaluate(self, without: Collection[str] = (), relabelled: Mapping[int, int] = {}) -> PointCheck:
        """Return what the answers say of the images, `without` those that have since been taken out.

        The points within the remaining images are a random sample of those images' strata, so the intervals hold
        for them. `relabelled` gives the label that a point has now, by its number, where that may have changed.
        """
        points = np.array(self.points)
        images = points[:, 0]
        strata = points[:, 1]
        areas = np.array(self.areas)
        is_image_kept = np.array([name not in without for name in self.files])
        are_areas_by_image = len(areas) == len(self.files)
        if not is_image_kept.any() or (len(areas) < len(self.files) and not is_image_kept.all()):
            raise ValueError("The spot check is of images that no longer count. Draw new points.")
        if are_areas_by_image:
            areas = areas[is_image_kept]
        stratum_labels = np.array(self.labels)
        labels_now = stratum_labels[strata]
        labels_now[list(relabelled)] = list(relabelled.values())
        is_kept = is_image_kept[images] & (labels_now > 0)
        kept_points = Points(
            points[is_kept, 2:],
            images[is_kept],
            strata[is_kept],
            areas,
            stratum_labels,
            np.array(self.priors),
            labels_now[is_kept],
        )
        answers = np.array(self.answers, int)
        return check_points(kept_points, answers[is_kept[: len(answers)]])

    def evaluate_labels(self, labelled: Labelled) -> PointCheck:
        """Return what the answers of a check of one image say of its labels as they are now."""
        n_classes = len(labelled.classes)
        has_background = not labelled.is_segmentation and len(self.names) == n_classes + 1
        if len(self.names) != n_classes and not has_background:
            raise ValueError("The labels have other classes than when the spot check was begun. Begin a new one.")
        ranks = _rank_labels(labelled.labels, sorted(labelled.classes), len(self.names))
        labels_now = {number: int(ranks[self.locate(number)[1]]) for number in range(len(self.points))}
        counts = np.bincount(ranks.ravel(), minlength=len(self.names) + 1)[1:]
        return replace(self.evaluate((), labels_now), labelled_share=counts / counts.sum())

    def tabulate(self, outcome: PointCheck) -> list[Row]:
        """Return a row for each class."""
        n_classes = len(self.names)
        quantities: dict[str, tuple[Any, Any]] = {
            "share": (outcome.share, outcome.share_interval),
            "area": (outcome.area, outcome.area_interval),
            "dice": (outcome.dice, outcome.dice_interval),
            "accuracy": ([outcome.accuracy] * n_classes, [outcome.accuracy_interval] * n_classes),
        }
        rows = []
        for position, name in enumerate(self.names):
            row: Row = {"class": position + 1, "name": name, "labelled_share": float(outcome.labelled_share[position])}
            for column, (means, intervals) in quantities.items():
                row[column] = float(means[position])
                row[f"{column}_low"] = float(intervals[position][0])
                row[f"{column}_high"] = float(intervals[position][1])
            row |= {"area_unit": self.area_unit, "answered": outcome.n_answered, "skipped": outcome.n_skipped}
            rows.append(row)
        return rows

    def with_sheet(self, path: Path, overwrite: bool = False) -> SpotCheck:
        """Return the check with the answers of a CSV file: a class's number or name for each point.

        An empty cell before the last answer is a skipped point.
        """
        given = self._read_answers(path)
        if not given and not self.answers:
            raise ValueError(f"The column answer of {path.name} is empty. Fill in the class at each point.")
        if not given:
            return self
        if max(given) < len(self.answers) and not overwrite:
            raise ValueError(
                f"The check already has {len(self.answers)} answers, and {path.name} has fewer. "
                "To replace them, give --overwrite."
            )
        return replace(self, answers=[given.get(point, SKIPPED) for point in range(1, max(given) + 1)])

    def _read_answers(self, path: Path) -> dict[int, int]:
        """Return the label that a CSV file gives each point that it answers, by the point's number from 1."""
        labels_by_answer = {fold_text(name): label for label, name in reversed(list(enumerate(self.names, 1)))}
        labels_by_answer |= {str(label): label for label in range(1, len(self.names) + 1)}
        labels_by_answer |= {"0": SKIPPED, "skip": SKIPPED}
        labels: dict[int, int] = {}
        for line, row in read_sheet(path, ["point", "answer"]).rows.items():
            answer = fold_text(row["answer"])
            if not answer:
                continue
            if answer not in labels_by_answer:
                answer = _drop_zero_decimals(answer)
            point_text = _drop_zero_decimals(row["point"])
            if not point_text.isdecimal() or not 1 <= int(point_text) <= len(self.points):
                raise ValueError(
                    f"On line {line} of {path.name}, the point must be from 1 to {len(self.points)}, "
                    f"written as a whole number, not {row['point'][:30]!r}."
                )
            if answer not in labels_by_answer:
                choices = ", ".join(f"{label} ({name})" for label, name in enumerate(self.names, 1))
                raise ValueError(f"On line {line} of {path.name}, {row['answer'][:30]!r} is none of {choices} or skip.")
            point = int(point_text)
            label = labels_by_answer[answer]
            if labels.setdefault(point, label) != label:
                raise ValueError(f"Line {line} of {path.name} answers point {point} a second time. Keep one answer.")
        return labels


def _drop_zero_decimals(text: str) -> str:
    """Turn 12.0 into 12. pandas saves a column that has empty cells in that way."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", text)


def _rank_labels(labels: Array, values: list[int], n_classes: int) -> Array:
    """Number the classes from 1. If there is one more class than there are values, that is the background."""
    ranks = np.searchsorted(values, labels, "right")
    return np.where((labels == 0) & (n_classes > len(values)), n_classes, ranks).astype(np.uint8)
