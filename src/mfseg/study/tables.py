"""A study's tables. Each is made from one reading of the study, so that all agree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from mfseg.api.class_tables import convert_row
from mfseg.api.images import Reading
from mfseg.api.labelled import LabelledImages
from mfseg.api.objects import ObjectTables, measure_all_objects
from mfseg.api.options import ComparisonOptions, ObjectOptions, ScoreOptions, SpectrumOptions
from mfseg.api.progress import Progress
from mfseg.api.scaling_ranges import ScalingRange, choose_scaling_range
from mfseg.api.scoring import Scores, score_files
from mfseg.api.spectrum_tables import measure_all_spectra
from mfseg.io.documents.settings import settings_from
from mfseg.io.documents.tables import Row
from mfseg.io.masks.pairing import match_masks
from mfseg.io.masks.reading import Tell, silent
from mfseg.io.places import reveal_path
from mfseg.measure.columns import list_measures
from mfseg.measure.groups import Comparison, compare_groups
from mfseg.notices import Notice
from mfseg.study.folder import Folder
from mfseg.study.records import Groups


class Tables:
    """The tables of a study as it is now. Those that need a measurement are None until its options are set."""

    def __init__(self, folder: Folder, progress: Progress) -> None:
        self.folder = folder
        self.progress = progress
        folder.entries()  # this notices changed files, which moves the state on
        self.state: str = folder.store.get("state", str) or ""
        self.entries = folder.entries()
        self.record = folder.job_record()
        self.settings = settings_from(self.record.settings)
        self.groups: Groups = folder.store.get("groups", Groups) or Groups({}, {})

    @cached_property
    def images(self) -> LabelledImages:
        """The images that count: those that are up to date, and not excluded."""
        return self.folder.labelled_images(self.entries)

    @cached_property
    def summary(self) -> list[Row]:
        """A row for each class of each image, in one unit. An image without numbers has one row that says why."""
        class_tables = self.folder.class_tables()
        current = [row for entry in self.entries if entry.is_current for row in class_tables[entry.name]]
        units = (row.get("length_unit", "pixel") for row in current)
        unit = next((unit for unit in units if unit not in ("pixel", "voxel")), "")
        rows = []
        for entry in self.entries:
            if entry.problem:
                rows.append({"file": entry.name, "error": entry.problem, "review": entry.status})
                continue
            closing = {"review": entry.status, "classes_id": entry.classes_id}
            rows += [
                {"file": entry.name, "error": "", **convert_row(row, unit), **closing}
                for row in class_tables[entry.name]
            ]
        return rows

    @cached_property
    def objects(self) -> ObjectTables | None:
        options = self.folder.store.get("objects", ObjectOptions)
        return options and self.measure_objects(options)

    @cached_property
    def spectra(self) -> list[Row] | None:
        options = self.folder.store.get("spectra", SpectrumOptions)
        return options and self.measure_spectra(options)

    @cached_property
    def scores(self) -> Scores | None:
        """The scores against the study's truth, if it has one that can still be found."""
        way = self.folder.store.get("truths", str)
        truths = way and reveal_path(way, self.folder.results)
        return self.score(truths, self.folder.store.get("scoring", ScoreOptions), silent) if truths else None

    def measure_objects(self, options: ObjectOptions) -> ObjectTables:
        tables = measure_all_objects(self.images, options, self.progress)
        return ObjectTables(tables.options, self._identified(tables.objects), self._identified(tables.classes))

    def measure_spectra(self, options: SpectrumOptions) -> list[Row]:
        return self._identified(
            measure_all_spectra(self.images, options, self.settings, self.scaling_range, self.progress)
        )

    @cached_property
    def scaling_range(self) -> ScalingRange | None:
        """The range that the study is measured over. A study that has none gets one for its spectra."""
        openers = [partial(self.folder.open_image, entry.name) for entry in self.entries if entry.is_current]
        return self.record.scaling_range or choose_scaling_range(openers, self.settings)

    def score(self, truths: Path, options: ScoreOptions, tell: Tell) -> Scores:
        by_path = {self.folder.image_path(entry.name): entry for entry in self.entries if entry.counts}
        pairs = {}
        for subfolder in dict.fromkeys(path.parent for path in by_path):
            twin = truths / subfolder.relative_to(self.folder.images)  # masks may lie in the same subfolders
            images = [path for path in by_path if path.parent == subfolder]
            pairing = match_masks(images, twin if twin.is_dir() else truths, self.record.reading.volume)
            for path, masks in pairing.masks.items():
                pairs[by_path[path].name] = (self.folder.store.locate(by_path[path].labels), masks)
        masked = {name: pairs[name] for name in self.images.names if pairs[name][1]}
        if not masked:
            raise ValueError(f"No file in {truths.name} has the name of one of the study's images.")
        if len(masked) < len(pairs):
            example = next(name for name in self.images.names if name not in masked)
            tell(f"{len(pairs) - len(masked)} image(s) have no mask and were not scored, such as {example}.")
        return score_files(masked, options, Reading(), tell, self.progress, self.images.remember)

    @cached_property
    def per_image(self) -> list[Row]:
        """A row for each image that counts, with a few columns for each class: the table for a paper."""
        counted = set(self.images.names)
        object_rows = self.objects.classes if self.objects else []
        objects = {(row["file"], row["plane"], row["class"]): row for row in object_rows}
        class_rows = [row for row in self.summary if row["file"] in counted]
        names = {(row["class"], row["name"]) for row in class_rows}
        has_distinct_names = len(names) == len({name for _, name in names})
        has_planes = any(row["plane"] for row in class_rows)
        rows: dict[tuple[str, str], Row] = {}
        for class_row in class_rows:
            file, plane = class_row["file"], class_row["plane"]
            opening = {"file": file, "plane": plane} if has_planes else {"file": file}
            opening["group"] = self.groups.groups.get(file, "")
            opening["specimen"] = self.groups.specimens.get(file, "")
            opening["review"] = class_row["review"]
            row = rows.setdefault((file, plane), opening)
            title = class_row["name"] if has_distinct_names else f"{class_row['class']} {class_row['name']}"
            row[f"{title} area fraction"] = class_row["share"]
            measured = objects.get((file, plane, class_row["class"]))
            if measured:
                row[f"{title} count"] = measured["count"]
                for column in ("d10", "d50", "d90"):
                    row[f"{title} {column.upper()} ({measured['length_unit']})"] = measured[column]
        return list(rows.values())

    def list_measures(self) -> list[str]:
        """Return the columns that groups can be compared in."""
        return list(dict.fromkeys(measure for table in self._comparable() for measure in list_measures(table)))

    def compare(self, options: ComparisonOptions) -> Comparison:
        if not self.groups.groups:
            raise ValueError("The images have no groups yet. Assign them first.")
        table = next((table for table in self._comparable() if options.measure in list_measures(table)), None)
        if table is None:
            raise ValueError(
                f"There is no measure {options.measure!r}. Choose from: {', '.join(self.list_measures())}. "
                "Counts and sizes are there once the objects have been measured."
            )
        comparison = compare_groups(
            table,
            options.measure,
            self.groups.groups,
            label=options.label,
            specimens=self.groups.specimens,
            paired=options.paired,
        )
        lacking = [entry.name for entry in self.entries if entry.problem and entry.mark != "excluded"]
        if not lacking:
            return comparison
        text = f"{len(lacking)} image(s) are out of date or not segmented, and were left out, such as {lacking[0]}."
        return replace(comparison, notices=(Notice("out-of-date", text), *comparison.notices))

    def _comparable(self) -> Iterator[pd.DataFrame]:
        """Spectra come first: once they are measured, c1 and c2 are those over the range that they were given."""
        if self.spectra:
            yield pd.DataFrame(self.spectra)
        counted = set(self.images.names)
        yield pd.DataFrame([row for row in self.summary if row["file"] in counted])
        if self.objects:
            yield pd.DataFrame(self.objects.classes)

    def _identified(self, rows: list[Row]) -> list[Row]:
        """Add the column that says which images share their classes."""
        classes_ids = {entry.name: entry.classes_id for entry in self.entries}
        return [{**row, "classes_id": classes_ids[row["file"]]} for row in rows]
