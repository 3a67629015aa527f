"""What follows from a review: its tables, the comparison of its groups, and its report."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
from PIL import Image

from mfseg.batch.checks import closing_line
from mfseg.batch.reporting import kept_section, middle_views
from mfseg.batch.study.corrections import labels_of, open_image
from mfseg.batch.study.objects import Measured, histogram_of, in_words, measure_labelled
from mfseg.batch.study.review import SUMMARY, Review, numbered_names, whole_record
from mfseg.batch.study.spectra import spectra_of
from mfseg.batch.study.spot_checks import POINTS, SpotCheck
from mfseg.io.atomic import check_target
from mfseg.io.documents.review import Grouping, ObjectOptions, SpectrumOptions
from mfseg.io.documents.tables import Row
from mfseg.io.outputs import read_record
from mfseg.measure.groups import Comparison, compare_groups, measures_in
from mfseg.report.findings import check_finding, group_finding, object_finding, spectrum_finding
from mfseg.report.overlays import thumbnail
from mfseg.report.page import Finding, Section, write_report

OBJECTS, OBJECT_SUMMARY, SPECTRA = "objects.csv", "object_summary.csv", "spectra.csv"
MOST_SHOWN = 300  # images in a report; a browser cannot open a page of many more
_NAMED = 20  # corrected or excluded images, in the methods
_DONE = {
    "accepted": "accepted as they were",
    "corrected": "corrected",
    "excluded": "excluded",
    "unchecked": "not checked",
}

Progress = Callable[[int, int], None]


def thumbnail_of(review: Review, name: str) -> Image.Image:
    labels = review.labels_path(name) if review[name].labels else None
    colours = read_record(labels).get("colours") if labels else None
    return thumbnail(middle_views(open_image(review, name), labels, colours)[0])


def measure_all(review: Review, options: ObjectOptions, progress: Progress = lambda done, total: None) -> Measured:
    """The objects of every image that is not excluded. From now on, their two tables follow the review."""
    if review.state.objects is None:
        for table in (OBJECTS, OBJECT_SUMMARY):
            check_target(review.results / table, False)
    found = _measured(review, options, progress)
    with review.changing() as state:
        state.objects = options
    review.write_table(OBJECTS, found.rows)
    review.write_table(OBJECT_SUMMARY, found.summary)
    return found


def _measured(review: Review, options: ObjectOptions, progress: Progress = lambda done, total: None) -> Measured:
    names, together, kept = review.included(), Measured([], [], {}), {}
    for done, name in enumerate(names, 1):
        key = name, review[name].revision, options
        try:
            kept[key] = one = (
                review.measured.get(key) or measure_labelled(labels_of(review, name), options).without_regions()
            )
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
        together.rows.extend({"file": name, **row} for row in one.rows)
        together.summary.extend({"file": name, **row} for row in one.summary)
        progress(done, len(names))
    review.measured = kept
    return together


def measure_spectra(
    review: Review, options: SpectrumOptions, progress: Progress = lambda done, total: None
) -> list[Row]:
    """The spectra of every image that is not excluded. From now on, their table follows the review."""
    if review.state.spectra is None:
        check_target(review.results / SPECTRA, False)
    rows = _spectra(review, options, progress)
    with review.changing() as state:
        state.spectra = options
    review.write_table(SPECTRA, rows)
    return rows


def _spectra(review: Review, options: SpectrumOptions, progress: Progress = lambda done, total: None) -> list[Row]:
    names, rows = review.included(), []
    for done, name in enumerate(names, 1):
        if (key := (name, review[name].revision, options)) not in review.spectra:
            try:
                found = spectra_of(labels_of(review, name), open_image(review, name), **options.arguments())
                review.spectra[key] = [row for one in found for row in one.rows()]
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from error
        rows += [{"file": name, **row} for row in review.spectra[key]]
        progress(done, len(names))
    return rows


def _tables(review: Review) -> Iterator[pd.DataFrame]:
    """Spectra come first: once they are measured, c1 and c2 are theirs."""
    if review.state.spectra:
        yield pd.DataFrame(_spectra(review, review.state.spectra))
    yield pd.DataFrame(review.table())
    if review.state.objects:
        yield pd.DataFrame(_measured(review, review.state.objects).summary)


def measures_of(review: Review) -> list[str]:
    """What groups can be compared in."""
    return list(dict.fromkeys(name for table in _tables(review) for name in measures_in(table)))


def compare(review: Review, grouping: Grouping) -> Comparison:
    """From now on, the report holds this comparison."""
    comparison = _compared(review, grouping)
    with review.changing() as state:
        state.grouping = grouping
    return comparison


def _compared(review: Review, grouping: Grouping) -> Comparison:
    table = next((one for one in _tables(review) if grouping.measure in measures_in(one)), None)
    if table is None:
        raise ValueError(f"There is no measure {grouping.measure!r}. Choose from: {', '.join(measures_of(review))}.")
    table = table[table["file"].isin(review.included())]
    return compare_groups(
        table,
        grouping.measure,
        grouping.groups,
        label=grouping.label,
        specimens=grouping.specimens,
        paired=grouping.paired,
    )


def begin_spot_check(review: Review, n_points: int = 100, seed: int = 0) -> SpotCheck:
    """Over the images that are not excluded. Saved as POINTS among the results, it is a part of the report."""
    names = review.included()
    check = SpotCheck.begin(names, lambda name: labels_of(review, name), n_points, seed)
    return replace(check, revisions=[review[name].revision for name in names])


def refresh(review: Review) -> None:
    """Write the tables again, and the report if there is one."""
    review.write_table(SUMMARY, review.table())
    if review.state.objects:
        measure_all(review, review.state.objects)
    if review.state.spectra:
        measure_spectra(review, review.state.spectra)
    if review.state.report:
        write_overview(review)


def write_overview(review: Review, path: Path | None = None, overwrite: bool = False, most: int = MOST_SHOWN) -> Path:
    """The folder's report, which follows the review from now on. By default it is where it was, or report.html."""
    own = review.results / review.state.report if review.state.report else None
    path = path or own or next(one for one in numbered_names(review.results / "report.html") if not one.exists())
    is_own = own is not None and own.resolve() == path.resolve() and own.is_file()
    shown = set(review.doubtful_first()[:most])
    sections = [_section(review, name) for name in review.names if name in shown]
    doubtful = [name for name in review.names if review.flags(name) and review[name].status == "unchecked"]
    opening = [closing_line(doubtful, len(review.names))]
    if len(shown) < len(review.names):
        opening.append(f"The {len(shown)} most doubtful of {len(review.names)} images are shown; {SUMMARY} has all.")
    write_report(
        path,
        review.images.name,
        sections,
        overwrite or (is_own and b"napari-multifractal" in path.read_bytes()),
        opening=list(filter(None, opening)),
        findings=_findings(review),
        review=review_in_words(review),
    )
    with review.changing() as state:
        state.report = review.relative(path)
    return path


def _section(review: Review, name: str) -> Section:
    entry = review[name]
    if (key := (name, entry.revision)) not in review.sections:
        try:
            labels = review.labels_path(name)
            review.sections[key] = kept_section(
                name, open_image(review, name), labels, whole_record(labels), review.rows(name)
            )
        except ValueError as error:
            return Section(name, [f"Not segmented: {entry.error or error}"], status=entry.status)
    return replace(review.sections[key], status=entry.status)


def _findings(review: Review) -> list[Finding]:
    findings, state = [], review.state
    if state.grouping:
        try:
            findings.append(group_finding(_compared(review, state.grouping)))
        except ValueError as error:  # such as when a whole group was excluded
            findings.append(Finding("Groups", [str(error)]))
    if (review.results / POINTS).exists() and (check := SpotCheck.load(review.results / POINTS)).answers:
        finding = check_finding(check.result(), check.legend, check.pixel_area, check.area_unit)
        if dict(zip(check.files, check.revisions, strict=False)) != {
            one: review[one].revision for one in review.included()
        }:
            since = "Images were since relabelled or excluded. These figures are of the folder as it was before."
            finding = replace(finding, sentences=[since, *finding.sentences])
        findings.append(finding)
    if state.objects and (found := _measured(review, state.objects)).summary:
        chart = None
        with suppress(ValueError):  # there are no objects, or they are in several units
            chart = histogram_of(found.rows)
        method = in_words(state.objects, found.summary[0]["area_unit"])
        findings.append(object_finding(found.summary[: 2 * MOST_SHOWN], method, chart))
    if state.spectra and (rows := _spectra(review, state.spectra)):
        findings.append(spectrum_finding(rows[: 2 * MOST_SHOWN]))
    return findings


def review_in_words(review: Review) -> str:
    """For the methods paragraph."""
    named = {status: [name for name in review.names if review[name].status == status] for status in _DONE}
    parts = [f"{len(names)} {_DONE[status]}{_listed(names, status)}" for status, names in named.items() if names]
    if len(named["unchecked"]) == len(review.names):
        return "No image was corrected or excluded."
    return f"The user reviewed the labels of {len(review.names)} images: {'; '.join(parts)}."


def _listed(names: Sequence[str], status: str) -> str:
    if status not in ("corrected", "excluded"):
        return ""
    return f" ({', '.join(names[:_NAMED])}{', …' if len(names) > _NAMED else ''})"
