"""What can be exported of the image that is worked on. Each function checks now, and returns a writer for a worker."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from mfseg._jit import Array
from mfseg.api.class_tables import estimate_classes, measure_classes, tabulate_classes
from mfseg.api.files import Segmentation
from mfseg.api.labelled import Labelled
from mfseg.api.outlines import write_all_objects
from mfseg.api.scoring import tabulate_score
from mfseg.api.stacks import BatchResult
from mfseg.io.documents.classes import save_classes
from mfseg.io.documents.settings import save_settings, settings_document
from mfseg.io.documents.tables import tabulate_traces, write_table
from mfseg.io.listing import name_per_image
from mfseg.io.outputs import local_map_paths, make_record, write_local_maps
from mfseg.report.page import report_segmentation
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Result
from mfseg.session.pictures import Picture
from mfseg.session.runs import Run
from mfseg.session.saving import Writer
from mfseg.session.scoring import Scored
from mfseg.session.session import Session
from mfseg.session.viewing import View
from mfseg.settings import Settings


def export_labels(session: Session) -> Writer:
    picture = session.current()
    view, labels, legend = _gather_labels(session)
    run = None if "labels" in picture.drawings else picture.run
    details = {"source": picture.source.name, "names": legend.names, "colours": legend.colours}
    if run and run.classes:
        details |= {"model": run.classes.model, "edited_pixels": picture.count_edits()}  # type: ignore[dict-item]
    record = make_record(_find_settings(run), view.geometry(), run and (run.result or run.batch), **details)
    write = view.labels_writer(labels, record)

    def write_and_remark(path: Path, overwrite: bool) -> str:
        write(path, overwrite)
        return remark

    remark = _name_source(picture)
    return write_and_remark


def export_class_table(session: Session) -> Writer:
    picture = session.current()
    view, labels, legend = _gather_labels(session)
    run = None if "labels" in picture.drawings else picture.run
    is_measured = run and run.classes and not picture.count_edits() and not picture.reviewed
    name, remark = picture.source.name, _name_source(picture)

    def write(path: Path, overwrite: bool) -> str:
        image = view.open() if labels.ndim > len(view.shape) else view.open().part(view.index)
        if legend.names:
            labelled = Labelled.of_segmentation(labels, image.geometry, image.ndim, legend)
        else:
            labelled = Labelled.of_mask(labels, image.geometry, image.ndim)
        settings = session.measurer.measuring_settings(picture, image)
        if run and is_measured:
            rows = tabulate_classes(labelled, run.batch.estimates if run.batch else {(): run.result}, image.notices)  # type: ignore[dict-item]
        else:
            rows = measure_classes(labelled, image if view.has_pixels else None, settings)
        plane = {"plane": " ".join(map(str, view.index))} if image.n_parts == 1 else {}
        write_table(path, [{"image": name, **row, **plane} for row in rows], settings, overwrite)
        return remark

    return write


def export_objects(session: Session) -> Writer:
    """Write outlines, or numbered objects if the name ends in .tif, as the Measure tab finds them."""
    subject = session.measurer.subject(session.current())
    options = session.measurer.options_for(session.measurer.describe_units()[1])
    return lambda path, overwrite: write_all_objects(subject.as_set(), options, {subject.view.title(): path}, overwrite)


def export_study_objects(session: Session) -> Writer:
    study = session.studies.require()

    def write(path: Path, overwrite: bool) -> str:
        images = study.tables().images
        targets = name_per_image(path, images.names)
        # The dialog asked about none of these names.
        remark = write_all_objects(images, study.object_options(), targets, overwrite=False)
        return f"It is {len(targets)} files, each with its image's name in front. {remark}"

    return write


def export_report(session: Session) -> Writer:
    picture = session.current()
    run = _require_run(picture)
    labels, n_edits = picture.labels(), picture.count_edits()
    fitted = run.result or run.batch
    if fitted is None or run.request is None or labels is None:
        raise ValueError("An image of a study is in the study's report. Click Report on the Folder tab.")
    legend = session.legend(run.n_classes)
    classes = fitted.classes.named(legend.names, legend.colours)
    is_applied = run.batch is not None or run.request.classes is not None or len(run.inputs) > 1
    settings = _find_settings(run) or run.request.settings

    def write(path: Path, overwrite: bool) -> str:
        image = run.view.open() if run.covers_stack else run.view.open().part(run.view.index)
        batch = BatchResult(labels, classes, run.batch.estimates if run.batch else {(): fitted}, fitted.reason)  # type: ignore[dict-item]
        if n_edits:
            labelled = Labelled.of_segmentation(labels, image.geometry, image.ndim, legend)
            reason = f"{fitted.reason} {n_edits:,} pixels were then painted by hand."
            batch = replace(batch, estimates=estimate_classes(labelled, image, settings), reason=reason)
        segmentation = replace(Segmentation.of_batch(image, batch, settings, image.notices), applied=is_applied)
        report_segmentation(path, segmentation, overwrite)
        return "Open it in a browser."

    return write


def export_probabilities(session: Session) -> Writer:
    """A pixel that was painted by hand is certain of its class."""
    picture = session.current()
    result, view = _require_result(picture), _require_run(picture).view
    labels = picture.labels()
    assert labels is not None
    legend = session.legend(len(result.area))
    record = make_record(result.settings, view.own_geometry(), result, names=legend.names, colours=legend.colours)

    def write(path: Path, overwrite: bool) -> None:
        probabilities = result.probabilities.copy()
        is_edited = labels != result.labels
        probabilities[:, is_edited] = np.arange(1, len(probabilities) + 1)[:, None] == labels[is_edited]
        view.open().part(view.index).write_over(path, probabilities, record, overwrite)

    return write


def export_maps(session: Session) -> Writer:
    if session.measurer.get("maps") is None:
        raise ValueError("There are no maps yet. Click “Map c1 and c2” on the Measure tab.")
    view, maps = session.measurer.get("maps")
    geometry, settings = view.recalibrated().own_geometry(), session.settings

    def write(path: Path, overwrite: bool) -> str:
        write_local_maps(local_map_paths(path), maps, geometry, settings, False)  # the dialog asked about neither name
        return "It is two files, ending in _c1 and _c2."

    return write


def export_scores(session: Session) -> Writer:
    picture, scored = session.current(), session.measurer.get("score")
    if not isinstance(scored, Scored):
        raise ValueError("There is no score yet. Choose the truth on the Score tab.")
    names = {"labels": session.measurer.subject(picture).name, "truth": picture.drawings["truth"].name}
    rows = [{**names, **row} for row in tabulate_score(scored.score, scored.unit)]
    settings = None if "labels" in picture.drawings else _find_settings(picture.run)
    return lambda path, overwrite: write_table(path, rows, settings, overwrite)


def export_traces(session: Session) -> Writer:
    result = _require_result(session.current())
    return lambda path, overwrite: write_table(path, tabulate_traces(result), result.settings, overwrite)


def export_classes(session: Session) -> Writer:
    find_classes, _ = session.segmenter.plan_classes()
    return lambda path, overwrite: save_classes(find_classes(), path, overwrite=overwrite)


def export_settings(session: Session) -> Writer:
    settings = session.segmenter.settings_of(session.picture) if session.picture else session.settings
    return lambda path, overwrite: save_settings(settings, path, overwrite=overwrite)


def write_python_call(session: Session) -> str:
    """Return the call that gives the same labels, with the arrays named for what they are."""
    request = session.segmenter.make_request(session.current())
    arguments = ["image"]
    if request.classes or any(teacher.view != request.view for teacher in request.teachers):
        arguments.append("classes=mfseg.load_classes(classes_file)")
    if request.region:
        arguments.append("mask=mask")
    if session.current().is_painted:
        arguments.append("scribbles=scribbles")
    arguments += request.view.python_arguments()
    defaults = settings_document(Settings())
    for name, value in settings_document(request.settings).items():
        if name == "n_classes" or value != defaults[name]:
            arguments.append(f"{name}={value!r}")
    return f"import mfseg\n\nresult = mfseg.segment({', '.join(arguments)})\n"


def _gather_labels(session: Session) -> tuple[View, Array, Legend]:
    """Return the labels to export, of all planes if there are any for all."""
    picture = session.current()
    drawing = picture.drawings.get("labels")
    if drawing is None:
        run, labels = _require_run(picture), picture.labels()
        assert labels is not None
        return run.view, labels, session.legend(run.n_classes)
    view = picture.view()
    labels = drawing.over_stack(view)
    labels = drawing.over(view)() if labels is None else labels
    if labels.min() < 0 or labels.max() > 255:
        raise ValueError(f"“{drawing.name}” holds values outside 0 to 255, so they are no classes. Export its objects.")
    return view, labels.astype(np.uint8), drawing.legend()


def _name_source(picture: Picture) -> str:
    if "labels" in picture.drawings:
        return f"It is of the layer “{picture.drawings['labels'].name}”."
    return f"It includes the {picture.count_edits():,} pixels that you painted." if picture.count_edits() else ""


def _find_settings(run: Run | None) -> Settings | None:
    if run is None or run.request is None:
        return None
    return run.result.settings if run.result else run.request.settings


def _require_run(picture: Picture) -> Run:
    if picture.run is None or not picture.run.is_final:
        raise ValueError(f"There is no result for “{picture.source.name}” yet. Click Segment, and let it finish.")
    return picture.run


def _require_result(picture: Picture) -> Result:
    result = _require_run(picture).result
    if result is None:
        raise ValueError("This is kept for one plane only. Click Segment on the plane that you want.")
    return result
