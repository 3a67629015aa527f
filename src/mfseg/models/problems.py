"""From requested settings to the problem that the sampler runs."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mfseg._jit import Array
from mfseg.image.prepared import PreparedImage, check_size
from mfseg.models.builder import Builder, get_applying_builder, get_builder
from mfseg.models.edge_model import edge_site_size
from mfseg.models.registry import UNIFORM
from mfseg.models.scribbles import on_sites
from mfseg.models.supervised.correction import CorrectedModel
from mfseg.models.supervised.stack import feature_stack
from mfseg.models.transfer.classes import complete_classes, outline_notice, set_features
from mfseg.models.unsupervised.count import count_classes
from mfseg.notices import Notice
from mfseg.sampling.model import Classes, Model
from mfseg.sampling.results import Result
from mfseg.sampling.state import Task, run
from mfseg.settings import Resolved, Settings, resolve

_DRAWS = 30  # after burn-in; the labels have settled by then

TAUGHT_ON = Notice("taught-on", "The classes were made on this image.", "info")


def resolve_class_count(prepared: PreparedImage, settings: Settings, scribbles: Array | None) -> Resolved:
    """The settings with the number of classes found, if it was left open."""
    shape = prepared.valid.shape
    if settings.n_classes != "auto":
        return resolve(settings, shape, settings.n_classes)
    if scribbles is not None:
        return resolve(settings, shape, max(int(scribbles.max()), 2))
    return resolve(settings, shape, count_classes(prepared, resolve(settings, shape, 2)))


def choose_builder(settings: Resolved) -> Builder:
    return get_builder(UNIFORM if settings.n_classes == 1 else settings.model)


def make_problem(prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes | None) -> Task:
    check_size(prepared.valid.shape, settings)  # more classes may have been found than there is memory for
    if classes:
        return _applying(prepared, settings, scribbles, classes)
    settings = choose_builder(settings).choose(prepared, settings, scribbles)
    return _fitting(
        prepared, replace(settings, open_scales=settings.open_scales and settings.n_classes == 1), scribbles
    )


def _fitting(prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Task:
    model = choose_builder(settings).build(prepared, settings, scribbles)
    sites = on_sites(scribbles, model.lattice, settings.n_classes)
    complete = partial(complete_classes, (prepared, scribbles), settings, model)
    return Task(prepared, model, settings, scribbles, sites, None, completed=complete)


def _applying(prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Task:
    """Make the task of labelling an image with fitted classes, which its scribbles correct."""
    pinned = scribbles
    taught = classes._origin.recognised(prepared)
    if taught is not None:
        classes = replace(classes, _notices=(*(classes._notices or ()), TAUGHT_ON))
        pinned = taught.painted_over(prepared, classes.n_classes, scribbles)

    used = classes if settings.features == "auto" else set_features(classes, settings.features)
    # An outlined object is known by where its strokes lie, which no classifier carries over.
    outlines = used._has_classifier and (classes._origin.outlined > 0 or settings.outline == "on")
    model = get_applying_builder(used).load(prepared, settings, pinned if outlines else None, used)
    if classes._origin.outlined and pinned is None:
        model.notices.append(outline_notice(classes._origin.outlined))
    if used._transfer():
        used = replace(used, _granularity=model.granularity)

    task = Task(prepared, model, settings, None, None, used, applied=classes)
    pinned_sites = on_sites(pinned, model.lattice, settings.n_classes)
    if scribbles is not None and not outlines:
        assert pinned_sites is not None
        corrected = _correct_model(task, scribbles)
        task = replace(task, model=cast(Model, corrected))
        pinned_sites = np.where(pinned_sites > 0, pinned_sites, corrected.overturned)
    return replace(task, scribbles=pinned, site_scribbles=pinned_sites)


def _correct_model(task: Task, scribbles: Array) -> CorrectedModel:
    """Run a task without scribbles briefly, and return its model as the scribbles correct it."""
    prepared = task.prepared
    scales = task.settings.scales
    stack = feature_stack(prepared, scales, edge_site_size(prepared, scales))
    return CorrectedModel(task.model, run_briefly(task).probabilities, prepared, stack, scribbles)


def run_briefly(task: Task) -> Result:
    """Return the result of a task once its labels have settled."""
    n_iter = min(task.settings.n_iter, task.settings.burn_in + _DRAWS)
    states = run(replace(task, settings=replace(task.settings, n_iter=n_iter)))
    return deque(states, maxlen=1)[0].result()
