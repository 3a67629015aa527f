"""From an image and the settings that were asked for, to the task that the sampler runs."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mfseg._jit import Array
from mfseg.image.checks import check_size
from mfseg.image.prepared import PreparedImage
from mfseg.models.builder import Builder, get_applying_builder, get_builder
from mfseg.models.edge_model import choose_edge_site_size
from mfseg.models.registry import UNIFORM
from mfseg.models.scribbles import pool_scribbles
from mfseg.models.supervised.correction import CorrectedModel
from mfseg.models.supervised.stack import get_feature_stack
from mfseg.models.transfer.classes import complete_classes, set_features
from mfseg.models.unsupervised.count import count_classes
from mfseg.notices import Notice
from mfseg.sampling.model import Classes, Model
from mfseg.sampling.results import Result
from mfseg.sampling.state import Task, run
from mfseg.settings import Resolved, Settings, resolve

_BRIEF_ITERATIONS = 30  # after burn-in; the labels have settled by then

_TAUGHT_ON = Notice("taught-on", "The classes were made on this image.", "info")


def resolve_class_count(prepared: PreparedImage, settings: Settings, scribbles: Array | None) -> Resolved:
    """Return the settings resolved for this image, with the number of classes found if it was left on "auto"."""
    shape = prepared.valid.shape
    if settings.n_classes != "auto":
        n_classes = settings.n_classes
    elif scribbles is not None:
        n_classes = max(int(scribbles.max()), 2)
    else:
        n_classes = count_classes(prepared, resolve(settings, shape, 2))
    return resolve(settings, shape, n_classes)


def choose_builder(settings: Resolved) -> Builder:
    """Return the builder of the settings' model, or that of the uniform model for an image that is one texture."""
    if settings.n_classes == 1:
        return get_builder(UNIFORM)
    return get_builder(settings.model)


def make_problem(prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes | None) -> Task:
    """Return the task of segmenting an image: with these classes if any are given, or else by fitting new ones."""
    check_size(prepared.valid.shape, settings)  # more classes may have been found than there is memory for
    if classes is None:
        return _make_fitting_task(prepared, settings, scribbles)
    return _make_applying_task(prepared, settings, scribbles, classes)


def run_briefly(task: Task) -> Result:
    """Return the result of a task as soon as its labels have settled."""
    n_iter = min(task.settings.n_iter, task.settings.burn_in + _BRIEF_ITERATIONS)
    brief_task = replace(task, settings=replace(task.settings, n_iter=n_iter))
    (last_state,) = deque(run(brief_task), maxlen=1)
    return last_state.result()


def _make_fitting_task(prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Task:
    """Return the task of fitting classes to an image."""
    settings = choose_builder(settings).choose(prepared, settings, scribbles)
    if settings.n_classes > 1:
        settings = replace(settings, open_scales=False)  # they have been chosen now
    model = choose_builder(settings).build(prepared, settings, scribbles)
    site_scribbles = pool_scribbles(scribbles, model.lattice, settings.n_classes)
    complete = partial(complete_classes, prepared, scribbles, settings, model)
    return Task(prepared, model, settings, scribbles, site_scribbles, None, complete_classes=complete)


def _make_applying_task(prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Task:
    """Return the task of labelling an image with fitted classes, which its scribbles correct."""
    # An image that taught the classes keeps the pixels that were painted then.
    pinned = scribbles
    taught_image = classes._origin.find_image(prepared)
    if taught_image is not None:
        earlier_notices = classes._notices or ()
        classes = replace(classes, _notices=(*earlier_notices, _TAUGHT_ON))
        pinned = taught_image.merge_scribbles(prepared, classes.n_classes, scribbles)

    # The result reports the classes as they were given, whatever is changed for this run.
    used_classes = classes
    if settings.features != "auto":
        used_classes = set_features(classes, settings.features)

    # An outlined object is known by where its strokes lie, which no classifier carries over.
    outlined = classes._origin.outlined
    outlines_object = used_classes._has_classifier and (outlined > 0 or settings.outline == "on")
    object_scribbles = pinned if outlines_object else None
    model = get_applying_builder(used_classes).load(prepared, settings, object_scribbles, used_classes)
    if outlined > 0 and pinned is None:
        message = f"Class {outlined} was outlined as one object, by its position, so it needs scribbles on each image."
        model.notices.append(Notice("needs-scribbles", message, label=outlined))
    if used_classes._transfer() is not None:
        used_classes = replace(used_classes, _granularity=model.granularity)

    task = Task(prepared, model, settings, None, None, used_classes, applied=classes)
    pinned_sites = pool_scribbles(pinned, model.lattice, settings.n_classes)
    if scribbles is not None and not outlines_object:
        assert pinned_sites is not None
        corrected = _correct_model(task, scribbles)
        task = replace(task, model=cast(Model, corrected))
        pinned_sites = np.where(pinned_sites > 0, pinned_sites, corrected.overturned)
    return replace(task, scribbles=pinned, site_scribbles=pinned_sites)


def _correct_model(task: Task, scribbles: Array) -> CorrectedModel:
    """Run a task that has no scribbles briefly, and return its model as these scribbles correct it."""
    prepared = task.prepared
    scales = task.settings.scales
    stack = get_feature_stack(prepared, scales, choose_edge_site_size(prepared, scales))
    uncorrected = run_briefly(task)
    return CorrectedModel(task.model, uncorrected.probabilities, prepared, stack, scribbles)
