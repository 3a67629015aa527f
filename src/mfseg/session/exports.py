"""What can be exported of the image that is worked on. Each function checks now, and returns a writer for a worker."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.class_tables import estimate_classes, measure_classes, tabulate_classes
from mfseg.api.files import Segmentation
from mfseg.api.outlines import write_all_objects
from mfseg.api.scoring import tabulate_score
from mfseg.api.stacks import BatchResult
from mfseg.io.documents.classes import save_classes
from mfseg.io.documents.settings import describe_settings, save_settings
from mfseg.io.documents.tables import Row, tabulate_traces, write_table
from mfseg.io.listing import name_per_image
from mfseg.io.outputs import make_record, name_local_maps, write_local_maps
from mfseg.notices import format_count
from mfseg.report.page import report_segmentation
from mfseg.sampling.results import Result
from mfseg.session.pictures import Picture, Subject
from mfseg.session.runs import Run
from mfseg.session.session import Session
from mfseg.session.viewing import Writer, open_view
from mfseg.settings import Settings


def export_rows(rows: list[Row], settings: Settings | None = None) -> Writer:
    return lambda path, overwrite: write_table(path, rows, settings, overwrite)


def export_labels(session: Session) -> Writer:
    picture = session.require_picture()
    subject, labels, run = _gather_labels(picture)
    if labels.min() < 0 or labels.max() > 255:
        raise ValueError(f"“{subject.name}” has values outside 0 to 255, which are no classes. Export it as Objects.")
    details: dict[str, Any] = {"names": subject.legend.names, "colours": subject.legend.colours}
    if run and run.classes:
        details |= {
            "result": run.result or run.batch,
            "model": run.classes.model,
            "edited_pixels": picture.count_edits(),
        }
    settings = run.settings if run else None
    record = make_record(settings, subject.view.stack_geometry, source=picture.source.name, **details)
    write_labels = subject.view.make_labels_writer(labels.astype(np.uint8), record)
    remark = _describe_origin(picture)

    def write(path: Path, overwrite: bool) -> str:
        write_labels(path, overwrite)
        return remark

    return write


def export_class_table(session: Session) -> Writer:
    picture = session.require_picture()
    subject, labels, run = _gather_labels(picture)
    view = subject.view
    known_estimates = picture.get_known_estimates() if run else {}
    name = picture.source.name
    remark = _describe_origin(picture)

    def write(path: Path, overwrite: bool) -> str:
        image = view.open_stack() if labels.ndim > len(view.shape) else open_view(view)
        labelled = subject.interpret(labels, image.geometry)
        settings = session.measurer.choose_settings(picture, image)
        if known_estimates:
            rows = tabulate_classes(labelled, known_estimates, image.notices)
        else:
            rows = measure_classes(labelled, image if view.has_pixels else None, settings)
        if image.n_parts == 1:
            rows = [row | {"plane": " ".join(map(str, view.index))} for row in rows]
        write_table(path, [{"image": name, **row} for row in rows], settings, overwrite)
        return remark

    return write


def export_objects(session: Session) -> Writer:
    """Export the objects as the Measure tab finds them: as outlines, or numbered if the name ends in .tif."""
    subject = session.require_picture().make_subject()
    options = session.measurer.fit_object_options()
    title = subject.view.title
    return lambda path, overwrite: write_all_objects(subject.read_as_set(), options, {title: path}, overwrite)


def export_study_objects(session: Session) -> Writer:
    study = session.studies.require_study()

    def write(path: Path, overwrite: bool) -> str:
        images = study.tables().images
        targets = name_per_image(path, images.names)
        # The dialog asked about none of these names.
        remark = write_all_objects(images, study.object_options(), targets, overwrite=False)
        return f"There is a file for each image, with the image's name in front. {remark}"

    return write


def export_report(session: Session) -> Writer:
    picture = session.require_picture()
    run = _require_run(picture)
    fitted = run.result or run.batch
    if fitted is None:
        raise ValueError("An image of a study is in the study's report. Click Report on the Folder tab.")
    subject = picture.make_result_subject()
    classes = fitted.classes.named(subject.legend.names, subject.legend.colours)
    labels = picture.apply_edits(run)
    n_edits = picture.count_edits()
    is_applied = bool(run.batch or run.request.classes) or len(run.inputs) > 1

    def write(path: Path, overwrite: bool) -> str:
        image = run.view.open_stack() if run.covers_stack else open_view(run.view)
        estimates = run.estimates
        reason = fitted.reason
        if n_edits:
            estimates = estimate_classes(subject.interpret(labels, image.geometry), image, run.settings)
            reason += f" {format_count(n_edits, 'pixel was', 'pixels were')} then painted by hand."
        batch = BatchResult(labels, classes, estimates, reason)
        segmentation = Segmentation.of_batch(image, batch, run.settings, image.notices)
        report_segmentation(path, replace(segmentation, applied=is_applied), overwrite)
        return "Open it in a browser."

    return write


def export_probabilities(session: Session) -> Writer:
    """Export each class's probability. A pixel that was painted by hand is certain of its class."""
    picture = session.require_picture()
    run = _require_run(picture)
    result = _require_result(picture)
    labels = picture.apply_edits(run)
    legend = picture.legend.filled(run.n_classes)
    record = make_record(result.settings, run.view.geometry, result, names=legend.names, colours=legend.colours)

    def write(path: Path, overwrite: bool) -> None:
        probabilities = result.probabilities.copy()
        is_edited = labels != result.labels
        for label, probability in enumerate(probabilities, 1):
            probability[is_edited] = labels[is_edited] == label
        open_view(run.view).write_over(path, probabilities, record, overwrite)

    return write


def export_maps(session: Session) -> Writer:
    if session.measured.maps is None:
        raise ValueError("There are no maps yet. Click “Map c1 and c2” on the Measure tab.")
    view, maps = session.measured.maps
    geometry = view.recalibrate().geometry
    settings = session.settings

    def write(path: Path, overwrite: bool) -> str:
        write_local_maps(name_local_maps(path), maps, geometry, settings, False)  # the dialog asked about neither name
        return "It is two files, whose names end in _c1 and _c2."

    return write


def export_scores(session: Session) -> Writer:
    picture = session.require_picture()
    scored = picture.measured.score
    if scored is None:
        raise ValueError("There is no score yet. Choose the truth on the Score tab.")
    subject, _, run = _gather_labels(picture)
    names = {"labels": subject.name, "truth": picture.drawings["truth"].name}
    rows = [names | row for row in tabulate_score(scored.score, scored.unit)]
    return export_rows(rows, run.settings if run else None)


def export_traces(session: Session) -> Writer:
    result = _require_result(session.require_picture())
    return export_rows(tabulate_traces(result), result.settings)


def export_classes(session: Session) -> Writer:
    plan = session.segmenter.plan_classes()
    return lambda path, overwrite: save_classes(plan.find_classes(), path, overwrite=overwrite)


def export_settings(session: Session) -> Writer:
    settings = session.segmenter.choose_settings(session.picture) if session.picture else session.settings
    return lambda path, overwrite: save_settings(settings, path, overwrite=overwrite)


def write_python_call(session: Session) -> str:
    """Return the call that gives the same labels, with the arrays named for what they are."""
    picture = session.require_picture()
    request = session.segmenter.make_request(picture)
    arguments = ["image"]
    if request.classes or request.is_taught_elsewhere:
        arguments.append("classes=mfseg.load_classes(classes_file)")
    if request.region:
        arguments.append("mask=mask")
    if picture.is_painted:
        arguments.append("scribbles=scribbles")
    arguments += request.view.list_python_arguments()
    defaults = describe_settings(Settings())
    for name, value in describe_settings(request.settings).items():
        if name == "n_classes" or value != defaults[name]:
            arguments.append(f"{name}={value!r}")
    return f"import mfseg\n\nresult = mfseg.segment({', '.join(arguments)})\n"


def _gather_labels(picture: Picture) -> tuple[Subject, Array, Run | None]:
    """Return what is exported, its labels for the whole stack if it has those, and its run if it is the result."""
    drawing = picture.drawings.get("labels")
    if drawing is None:
        run = _require_run(picture)
        return picture.make_result_subject(), picture.apply_edits(run), run
    subject = picture.make_subject()
    labels = drawing.read_stack(subject.view)
    if labels is None:
        labels = subject.read_values()
    return subject, labels.copy(), None


def _describe_origin(picture: Picture) -> str:
    """Return a sentence on where exported labels come from, unless they are simply the result."""
    if "labels" in picture.drawings:
        return f"It was made from the layer “{picture.drawings['labels'].name}”."
    if picture.count_edits():
        return f"It includes the {format_count(picture.count_edits(), 'pixel')} that you painted."
    return ""


def _require_run(picture: Picture) -> Run:
    if picture.run is None or picture.preview:
        raise ValueError(f"There is no result for “{picture.source.name}” yet. Click Segment, and let it finish.")
    return picture.run


def _require_result(picture: Picture) -> Result:
    result = _require_run(picture).result
    if result is None:
        raise ValueError("Only a run on one plane or volume keeps this. Click Segment on the one that you want.")
    return result
