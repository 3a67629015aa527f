"""Opening saved work as layers. It adds layers, and changes none."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes

from mfseg.io.decoding import explain_failure
from mfseg.io.documents.work import Drawn, Work, WorkImage, digest_file, load_work
from mfseg.io.images import open_raw
from mfseg.io.names import IMAGE_SUFFIXES
from mfseg.sampling.legend import Legend
from mfseg.session.pictures import Picture
from mfseg.widget.layers import world
from mfseg.widget.layers.colours import label_style
from mfseg.widget.layers.handles import layer_of
from mfseg.widget.layers.origins import origin_of
from mfseg.widget.layers.roles import OVER, SAVED, brush_size, move_to
from mfseg.widget.reader import image_layer, show_texture
from mfseg.widget.stage import LayerStage

PLUGIN = "napari-multifractal"


def open_work(stage: LayerStage, path: Path) -> None:
    """Reading takes a worker, and the layers are then added here."""
    stage.session.saver.worker.add(lambda task: load_work(path), lambda work: _restore(stage, work, path))


def rejoin_awaited(stage: LayerStage) -> None:
    """Give an image that was missing, and that the user has now opened, all that was saved for it."""
    saver = stage.session.saver
    for saved in saver.awaited:
        names = [_file_name(other) for other in saver.awaited]
        others = [_find_open(stage, other, []) for other in saver.awaited if other is not saved and other.file]
        picture = _find_open(stage, saved, [])
        if picture is None and names.count(_file_name(saved)) == 1:  # an image that has changed goes by its name
            picture = _find_open(stage, replace(saved, file=None), others)
        if picture and not picture.is_worked_on:
            saver.awaited = [other for other in saver.awaited if other is not saved]
            _attach(stage, saved, picture)
            saver.restore_picture(saved, picture)
            stage.session.say(f"The work on “{saved.name}” has rejoined its image.")
            return


def _restore(stage: LayerStage, work: Work, path: Path) -> None:
    session = stage.session
    with session.reporting():
        problems: list[str] = []
        pictures: list[Picture | None] = []
        for saved in work.images:
            pictures.append(_reopen(stage, saved, pictures, problems))
        for saved, picture in zip(work.images, pictures, strict=True):
            if picture:
                _attach(stage, saved, picture)
        for drawn in work.others:
            layer = _make_layer(drawn, SAVED if drawn.names else None, Legend(drawn.names, drawn.colours))
            layer.visible = False
            stage.add_quietly(layer)
        session.say(f"Opened {path.name}.")
        session.saver.restore(work, path, pictures)
        if problems:
            session.make_offer("\n".join(problems), "OK", lambda: None)


def _reopen(stage: LayerStage, saved: WorkImage, taken: list[Picture | None], problems: list[str]) -> Picture | None:
    picture = _find_open(stage, saved, taken)
    if picture:
        return picture
    try:
        layer = _read(stage, saved)
    except Exception as error:  # whatever one image does, the others come back
        reason = explain_failure(error).rstrip(".")
        problems.append(f"“{saved.name}” is missing: {reason}. Its work is kept: open the image, and that rejoins it.")
        return None
    if saved.file and digest_file(Path(saved.file.absolute)) != saved.file.digest:
        problems.append(f"{_file_name(saved)} has changed since the work was saved. Check its scribbles.")
    return stage.welcome_image(layer)


def _find_open(stage: LayerStage, saved: WorkImage, taken: list[Picture | None]) -> Picture | None:
    for picture in stage.session.pictures:
        layer, path = layer_of(picture.source), picture.source.path
        if layer not in stage.viewer.layers:  # it has just been deleted
            continue
        if picture in taken or picture.reviewed or world.shape_of(layer) != saved.shape:
            continue
        if path is None or saved.file is None:
            if layer.name == saved.name:
                return picture
            continue
        opening = origin_of(layer).opening
        is_same_series = opening is None or saved.opening is None or opening == saved.opening
        if is_same_series and saved.file.digest and digest_file(path) == saved.file.digest:
            return picture
    return None


def _read(stage: LayerStage, saved: WorkImage) -> Any:
    viewer = stage.viewer
    if saved.sample.startswith(f"{PLUGIN}/"):
        layers = viewer.open_sample(*saved.sample.split("/", 1))
    elif saved.file is None:
        raise ValueError("it came from no file")
    else:
        path = Path(saved.file.absolute)
        if saved.opening is None:
            open_raw(path, 0)  # within our limits, and an image: napari would also run a script
        if saved.opening is None and path.suffix.lower() in (*IMAGE_SUFFIXES, ".zarr"):
            layers = viewer.open(str(path), plugin="napari", layer_type="image")
        else:
            data, options, _ = image_layer(path, *saved.opening or ())
            layers = [viewer.add_image(data, **options)]
            show_texture(layers[0])
    layer = next((layer for layer in layers if world.shape_of(layer) == saved.shape), None)
    if layer is None:
        raise ValueError(f"it now has the shape {world.shape_of(layers[0])}, and not {saved.shape}")
    layer.name = saved.name
    move_to(layer, world.from_json(asdict(saved.placement)))  # as the user had calibrated it
    return layer


def _attach(stage: LayerStage, saved: WorkImage, picture: Picture) -> None:
    image = layer_of(picture.source)
    if world.is_unplaced(image):  # it was opened by hand, without the pixel size that was typed for it
        move_to(image, world.from_json(asdict(saved.placement)))
    for purpose, drawn in saved.drawings.items():
        present = picture.drawings.get(purpose)
        if present and replace(present.snapshot(), name=drawn.name) == drawn:
            continue
        layer_role = {"region": None, "labels": SAVED if drawn.names else None}.get(purpose, purpose)
        legend = Legend(drawn.names, drawn.colours) if drawn.names else Legend(saved.names, saved.colours)
        layer = _make_layer(drawn, layer_role, legend)
        layer.metadata[OVER] = str(image.unique_id)
        if drawn.labels and drawn.labels.shape == saved.shape and drawn.placement == saved.placement:
            move_to(layer, world.placement(image))  # the user may have opened the image with another scale
        stage.add_quietly(layer)
        picture.drawings[purpose] = stage.drawing(layer)
        picture.is_worked_on = True


def _make_layer(drawn: Drawn, purpose: str | None, legend: Legend) -> Any:
    options = {"name": drawn.name, **world.from_json(asdict(drawn.placement))}
    if purpose:
        options["metadata"] = {"mfseg": {"role": purpose, "names": drawn.names, "colours": drawn.colours}}
    try:
        if drawn.labels:
            labels = drawn.labels.decode()
            layer = Labels(
                labels,
                opacity=0.8 if purpose in ("scribbles", "truth") else 0.4,
                **label_style(legend, labels.ndim),
                **options,
            )
            layer.brush_size = brush_size(labels.shape)
            layer.contour = 2 if purpose == "truth" else 0
            return layer
        shapes = Shapes(ndim=len(drawn.placement.scale), **options)
        for shape in drawn.shapes:
            face, edge = shape.colours
            shapes.add(
                [np.array(shape.vertices)],
                shape_type=shape.kind,
                edge_width=shape.width,
                face_color=[face],
                edge_color=[edge],
            )
    except Exception as error:  # napari has many kinds for bad arguments
        raise ValueError(f"The layer “{drawn.name}” in the saved work is damaged: {explain_failure(error)}") from error
    return shapes


def _file_name(saved: WorkImage) -> str:
    return Path(saved.file.absolute).name if saved.file else saved.name
