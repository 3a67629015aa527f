"""A spot check in progress, on one image or a folder. points.json holds it, so it can be taken up again."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.batch.study.labelled import Labelled
from mfseg.batch.study.objects import spacing_in
from mfseg.io.documents.review import read_checked
from mfseg.io.documents.sheets import read_sheet
from mfseg.io.documents.tables import Row
from mfseg.io.documents.versions import stamp, write_document
from mfseg.measure.points import SKIPPED, PointCheck, Points, check_points, sample_images
from mfseg.sampling.legend import Legend

POINTS, ANSWERS = "points.json", "answers.csv"


@dataclass
class SpotCheck:
    files: list[str]
    names: list[str]  # of the classes
    colours: list[str]
    pixel_area: float
    area_unit: str
    points: list[list[int]]  # the image, the stratum, then the index into its labels
    sizes: list[int]  # and the rest of `Points`, for each stratum
    labels: list[int]
    priors: list[list[float]]
    answers: list[int] = field(default_factory=list)
    revisions: list[int] = field(default_factory=list)  # of the files' labels in a review, when they were sampled

    @classmethod
    def begin(
        cls,
        files: Sequence[str],
        read: Callable[[str], Labelled],
        n_points: int = 100,
        seed: int = 0,
        probabilities: Array | None = None,
    ) -> SpotCheck:
        """`probabilities` are those of a single image. In another tool's mask, the background is the last class."""
        if not files:
            raise ValueError("There are no labels to check.")
        classes, pixels, background = dict[int, tuple[str, str]](), set(), False
        for name in files:
            labelled = read(name)
            steps, unit = spacing_in(labelled)
            pixels.add((float(f"{math.prod(steps):.6g}"), unit if unit == "voxel" else unit + "²³"[labelled.ndim - 2]))
            classes |= labelled.classes()
            background |= not labelled.legend.names and bool((labelled.labels == 0).any())
        values = sorted(classes)
        legend = [classes[value] for value in values] + ([("Background", "#808080")] if background else [])

        def numbered(at: int) -> tuple[Array, Array | None]:
            labelled = read(files[at])
            own = np.minimum(labelled.labels, 1) if labelled.instances else labelled.labels
            ranks = np.searchsorted(values, own, "right")
            return np.where((own == 0) & background, len(legend), ranks).astype(np.uint8), probabilities

        if len(legend) < 2:
            raise ValueError("A spot check needs at least two classes.")
        drawn = sample_images(numbered, len(files), len(legend), n_points, seed)
        area, unit = pixels.pop() if len(pixels) == 1 else (1.0, "pixel²")
        points = np.column_stack([drawn.images, drawn._strata, drawn.coordinates]).tolist()
        names, colours = map(list, zip(*legend, strict=True))
        strata = drawn._sizes.tolist(), drawn._labels.tolist(), drawn._priors.tolist()
        return cls(list(files), names, colours, area, unit, points, *strata)

    @classmethod
    def load(cls, path: Path) -> SpotCheck:
        check = read_checked(path, "points", cls)
        try:
            check.result()
            Legend(check.names, check.colours).filled(len(check.priors[0]))
            list(map(check.place, range(len(check.points))))
        except (ValueError, IndexError) as error:
            raise ValueError(f"{path.name} is damaged ({error}).") from error
        return check

    def save(self, path: Path, overwrite: bool = True) -> None:
        write_document(path, {**stamp("points"), **asdict(self)}, overwrite)

    @property
    def legend(self) -> Legend:
        return Legend(self.names, self.colours)

    def place(self, number: int) -> tuple[str, tuple[int, ...]]:
        """The file and the index of a point, counted from 0. The next to answer is `len(answers)`."""
        image, _, *index = self.points[number]
        return self.files[image], tuple(index)

    def result(self) -> PointCheck:
        table = np.array(self.points)
        strata = np.array(self.sizes), np.array(self.labels), np.array(self.priors)
        return check_points(Points(table[:, 2:], table[:, 0], table[:, 1], *strata), self.answers)

    def rows(self) -> list[Row]:
        found = self.result()
        quantities: dict[str, tuple[Any, Any]] = {
            "share": (found.share, found.share_interval),
            "area": (found.area * self.pixel_area, found.area_interval * self.pixel_area),
            "dice": (found.dice, found.dice_interval),
            "accuracy": ([found.accuracy] * len(self.names), [found.accuracy_interval] * len(self.names)),
        }
        rows = []
        for at, name in enumerate(self.names):
            row: Row = {"class": at + 1, "name": name, "labelled_share": float(found.labelled_share[at])}
            for key, (means, bounds) in quantities.items():
                row |= {key: float(means[at]), f"{key}_low": float(bounds[at][0]), f"{key}_high": float(bounds[at][1])}
            rows.append({**row, "area_unit": self.area_unit, "answered": found.n_answered, "skipped": found.n_skipped})
        return rows

    def read_answers(self, path: Path) -> None:
        """A class's number or name for each point. An empty cell before the last answer is a skipped point."""
        meant = {str(at): at for at in range(1, len(self.names) + 1)} | {"0": SKIPPED, "skip": SKIPPED}
        meant |= {name.casefold(): at for at, name in enumerate(self.names, 1) if name.casefold() not in meant}
        given: dict[int, int] = {}
        for line, row in read_sheet(path, ["point", "answer"]).rows.items():
            if not (answer := row["answer"].casefold()):
                continue
            if not row["point"].isdecimal() or not 1 <= int(row["point"]) <= len(self.points):
                raise ValueError(f"On line {line} of {path.name}, the point must be from 1 to {len(self.points)}.")
            if answer not in meant:
                choices = ", ".join(f"{at} ({name})" for at, name in enumerate(self.names, 1))
                raise ValueError(f"On line {line} of {path.name}, {answer[:30]!r} is none of {choices} or skip.")
            if given.setdefault(int(row["point"]), meant[answer]) != meant[answer]:
                raise ValueError(f"Line {line} of {path.name} answers point {row['point']} a second time.")
        if not given:
            raise ValueError(f"The column answer of {path.name} is empty. Fill in the class at each point.")
        self.answers = [given.get(point, SKIPPED) for point in range(1, max(given) + 1)]
