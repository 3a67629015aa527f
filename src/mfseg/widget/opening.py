"""Opening saved work. It adds layers, and changes none that are open."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Shapes

from mfseg.io.decoding import explain_failure
from mfseg.io.documents.work import Drawn, Work, WorkImage, digest_file, load_work
from mfseg.io.images import open_raw
from mfseg.io.names import IMAGE_SUFFIXES
from mfseg.sampling.legend import Legend
from mfseg.session.pictures import Picture
from mfseg.session.workers import ignore
from mfseg.widget.layers import files, roles, world
from mfseg.widget.layers.handles import get_layer
from mfseg.widget.layers.origins import find_origin
from mfseg.widget.stage import LayerStage

PLUGIN = "napari-multifractal"


def open_work(stage: LayerStage, path: Path) -> None:
    stage.session.saver.worker.add(lambda task: load_work(path), partial(_restore_work, stage, path))


def rejoin_awaited(stage: LayerStage) -> None:
    """Give an image that was missing, and that the user has now opened, all that was saved for it."""
    saver = stage.session.saver
    file_names = list(map(_get_file_name, saver.awaited))
    for saved in saver.awaited:
        picture = _find_open_picture(stage, saved, [])
        if picture is None and file_names.count(_get_file_name(saved)) == 1:  # it may have changed: go by its name
            taken = [_find_open_picture(stage, other, []) for other in saver.awaited if other.file]
            picture = _find_open_picture(stage, replace(saved, file=None), taken)
        if picture and not picture.is_drawn_on and not picture.edits:
            saver.awaited.remove(saved)
            _restore_drawings(stage, saved, picture)
            saver.restore_picture(saved, picture)
            stage.session.say(f"The work on “{saved.name}” has rejoined its image.")
            return


def _restore_work(stage: LayerStage, path: Path, work: Work) -> None:
    problems: list[str] = []
    pictures: list[Picture | None] = []
    for saved in work.images:
        pictures.append(_find_open_picture(stage, saved, pictures) or _reopen_picture(stage, saved, problems))
    for saved, picture in zip(work.images, pictures, strict=True):
        if picture:
            _restore_drawings(stage, saved, picture)
    for drawn in work.others:
        layer = _make_drawn_layer(drawn, None, Legend())
        layer.visible = False
        stage.watcher.add_quietly(layer)
    session = stage.session
    session.say(f"Opened {path.name}.")
    session.saver.restore(work, path, pictures)
    if problems:
        session.make_offer("\n".join(problems), "OK", ignore)


def _find_open_picture(stage: LayerStage, saved: WorkImage, taken: list[Picture | None]) -> Picture | None:
    """Return the open image that has the saved one's contents or, if either has no file, its name."""
    for picture in stage.session.pictures:
        layer = get_layer(picture.source)
        if layer not in stage.viewer.layers or picture in taken or picture.reviewed:
            continue
        path = picture.source.path
        if path is None or saved.file is None:
            is_same = layer.name == saved.name
        else:
            openings = {find_origin(layer).opening, saved.opening} - {None}
            is_same = len(openings) < 2 and bool(saved.file.digest) and digest_file(path) == saved.file.digest
        if is_same and world.get_shape(layer) == saved.shape:
            return picture
    return None


def _reopen_picture(stage: LayerStage, saved: WorkImage, problems: list[str]) -> Picture | None:
    """Open a saved image again, or return None. Add to `problems` whatever the user should know."""
    try:
        layer = _open_layer(stage.viewer, saved)
    except Exception as error:  # whatever one image does, the others come back
        reason = explain_failure(error).rstrip(".")
        problems.append(f"“{saved.name}” is missing: {reason}. Open the image, and your work on it comes back.")
        return None
    if saved.file and digest_file(Path(saved.file.absolute)) != saved.file.digest:
        problems.append(f"{_get_file_name(saved)} has changed since the work was saved. Check its scribbles.")
    return stage.add_picture(layer)


def _open_layer(viewer: Any, saved: WorkImage) -> Any:
    """Open an image with the reader that first opened it, and give it its saved name and place."""
    if saved.sample.startswith(f"{PLUGIN}/"):
        layers = viewer.open_sample(*saved.sample.split("/", 1))
    elif saved.file is None:
        raise ValueError("it came from no file")
    else:
        path = Path(saved.file.absolute)
        if saved.opening is None and path.suffix.lower() in (*IMAGE_SUFFIXES, ".zarr"):
            open_raw(path, 0)  # refuses what is no image, or past our limits
            layers = viewer.open(str(path), plugin="napari", layer_type="image")
        else:
            layers = [viewer.add_layer(files.make_layer(files.read_image(path, *saved.opening or ())))]
    for layer in layers:
        if world.get_shape(layer) == saved.shape:
            layer.name = saved.name
            world.move_to(layer, world.from_json(asdict(saved.placement)))
            return layer
    raise ValueError(f"it now has the shape {world.get_shape(layers[0])}, and not {saved.shape}")


def _restore_drawings(stage: LayerStage, saved: WorkImage, picture: Picture) -> None:
    image = get_layer(picture.source)
    if world.is_unplaced(image):  # it was opened by hand, without the pixel size that was typed for it
        world.move_to(image, world.from_json(asdict(saved.placement)))
    for role, drawn in saved.drawings.items():
        present = picture.drawings.get(role)
        if present and replace(present.describe(), name=drawn.name) == drawn:
            continue
        layer_role = role if role in roles.DRAWN else None
        layer = _make_drawn_layer(drawn, layer_role, Legend(saved.names, saved.colours))
        roles.set_over(layer, image)
        if drawn.labels and drawn.labels.shape == saved.shape and drawn.placement == saved.placement:
            world.move_to(layer, world.get_placement(image))  # the user may have opened it with another scale
        stage.watcher.add_quietly(layer)
        picture.drawings[role] = stage.wrap_drawing(role, layer)
        picture.is_drawn_on = True


def _make_drawn_layer(drawn: Drawn, role: str | None, legend: Legend) -> Any:
    """Make a Labels or Shapes layer. A result that the user kept has its own role and legend."""
    if drawn.names:
        role = roles.SAVED
        legend = Legend(drawn.names, drawn.colours)
    options = {"name": drawn.name, **world.from_json(asdict(drawn.placement))}
    try:
        if drawn.labels:
            return roles.make_labels(drawn.labels.decode(), role, legend, **options)
        layer = Shapes(ndim=len(drawn.placement.scale), **options)
        for shape in drawn.shapes:
            face, edge = shape.colours
            vertices = np.array(shape.vertices)
            layer.add([vertices], shape_type=shape.kind, edge_width=shape.width, face_color=[face], edge_color=[edge])
        return layer
    except Exception as error:  # napari has many kinds for bad arguments
        raise ValueError(f"The layer “{drawn.name}” in the saved work is damaged: {explain_failure(error)}") from error


def _get_file_name(saved: WorkImage) -> str:
    return Path(saved.file.absolute).name if saved.file else saved.name
