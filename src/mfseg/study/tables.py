"""Make a study's tables. All are made from one reading of the study, so that they agree."""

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
from mfseg.io.documents.settings import parse_settings
from mfseg.io.documents.tables import Row
from mfseg.io.masks.pairing import match_masks
from mfseg.io.masks.reading import Tell, silent
from mfseg.io.places import reveal_path
from mfseg.measure.columns import list_measures
from mfseg.measure.groups import Comparison, compare_groups
from mfseg.notices import Notice, format_count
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
        self.settings = parse_settings(self.record.settings)
        self.groups: Groups = folder.store.get("groups", Groups) or Groups({}, {})

    @cached_property
    def images(self) -> LabelledImages:
        """The images that count: those that are up to date, and not excluded."""
        return self.folder.labelled_images(self.entries)

    @cached_property
    def summary(self) -> list[Row]:
        """A row for each class of each image, in one unit. An image without numbers has one row that says why."""
        class_tables = self.folder.class_tables()
        current_rows = [row for entry in self.entries if entry.is_current for row in class_tables[entry.name]]
        unit = _find_first_physical_unit(current_rows)
        rows = []
        for entry in self.entries:
            if entry.problem:
                rows.append({"file": entry.name, "error": entry.problem, "review": entry.status})
                continue
            for class_row in class_tables[entry.name]:
                row = {"file": entry.name, "error": "", **convert_row(class_row, unit)}
                rows.append(row | {"review": entry.status, "classes_id": entry.classes_id})
        return rows

    @cached_property
    def objects(self) -> ObjectTables | None:
        options = self.folder.store.get("objects", ObjectOptions)
        return self.measure_objects(options) if options else None

    @cached_property
    def spectra(self) -> list[Row] | None:
        options = self.folder.store.get("spectra", SpectrumOptions)
        return self.measure_spectra(options) if options else None

    @cached_property
    def scores(self) -> Scores | None:
        """The scores against the study's truth, if it has one that can still be found."""
        concealed_path = self.folder.store.get("truths", str)
        if not concealed_path:
            return None
        truths = reveal_path(concealed_path, self.folder.results)
        if truths is None:
            return None
        return self.score(truths, self.folder.store.get("scoring", ScoreOptions), silent)

    def measure_objects(self, options: ObjectOptions) -> ObjectTables:
        tables = measure_all_objects(self.images, options, self.progress)
        return ObjectTables(
            tables.options, self._add_classes_ids(tables.objects), self._add_classes_ids(tables.classes)
        )

    def measure_spectra(self, options: SpectrumOptions) -> list[Row]:
        rows = measure_all_spectra(self.images, options, self.settings, self.scaling_range, self.progress)
        return self._add_classes_ids(rows)

    @cached_property
    def scaling_range(self) -> ScalingRange | None:
        """The range that the study is measured over. A study that has none gets one for its spectra."""
        openers = [partial(self.folder.open_image, entry.name) for entry in self.entries if entry.is_current]
        return self.record.scaling_range or choose_scaling_range(openers, self.settings)

    def score(self, truths: Path, options: ScoreOptions, tell: Tell) -> Scores:
        """Score the images that count against the masks of their names in the folder `truths`."""
        masks_by_path = self._find_masks(truths)
        pairs = {}
        unscored = []
        for entry in self.entries:
            masks = masks_by_path.get(self.folder.image_path(entry.name))
            if masks:
                pairs[entry.name] = (self.folder.store.locate(entry.labels), masks)
            elif entry.counts:
                unscored.append(entry.name)
        if not pairs:
            raise ValueError(
                f"No file in {truths.name} has the name of one of the study's images. "
                "The mask of a.tif may be a.png or a_mask.tif."
            )
        if unscored:
            images = format_count(len(unscored), "image has no mask and was", "images have no mask and were")
            tell(f"{images} not scored, such as {unscored[0]}.")
        return score_files(pairs, options, Reading(), tell, self.progress, self.images.remember)

    def _find_masks(self, truths: Path) -> dict[Path, list[Path]]:
        """Return the masks that fit each image that counts. They may lie in subfolders like those of the images."""
        image_paths = [self.folder.image_path(name) for name in self.images.names]
        masks_by_path = {}
        for subfolder in {path.parent for path in image_paths}:
            mask_folder = truths / subfolder.relative_to(self.folder.images)
            if not mask_folder.is_dir():
                mask_folder = truths
            paths = [path for path in image_paths if path.parent == subfolder]
            masks_by_path.update(match_masks(paths, mask_folder, self.record.reading.volume).masks)
        return masks_by_path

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
            file = class_row["file"]
            plane = class_row["plane"]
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
        return list(
            dict.fromkeys(measure for table in self._list_comparable_tables() for measure in list_measures(table))
        )

    def compare(self, options: ComparisonOptions) -> Comparison:
        """Compare the groups in the first table that has the measure."""
        if not self.groups.groups:
            raise ValueError("The images have no groups yet. Assign them first.")
        table = next(
            (table for table in self._list_comparable_tables() if options.measure in list_measures(table)), None
        )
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
        lacking = [entry.name for entry in self.entries if entry.is_lacking]
        if not lacking:
            return comparison
        images = format_count(len(lacking), "image is", "images are")
        text = f"{images} out of date or not segmented, and so left out, such as {lacking[0]}. Update the study."
        return replace(comparison, notices=(Notice("out-of-date", text), *comparison.notices))

    def _list_comparable_tables(self) -> Iterator[pd.DataFrame]:
        """Yield the tables that hold measures. Spectra come first, so that c1 and c2 are theirs once they exist."""
        if self.spectra:
            yield pd.DataFrame(self.spectra)
        counted = set(self.images.names)
        yield pd.DataFrame([row for row in self.summary if row["file"] in counted])
        if self.objects:
            yield pd.DataFrame(self.objects.classes)

    def _add_classes_ids(self, rows: list[Row]) -> list[Row]:
        """Add the column that says which images share their classes."""
        classes_ids = {entry.name: entry.classes_id for entry in self.entries}
        return [{**row, "classes_id": classes_ids[row["file"]]} for row in rows]


def _find_first_physical_unit(rows: list[Row]) -> str:
    """Return the first unit of length that is not pixels or voxels, or "" if there is none."""
    for row in rows:
        if row.get("length_unit", "pixel") not in ("pixel", "voxel"):
            return row["length_unit"]
    return ""
