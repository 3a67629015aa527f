"""From requested settings to the problem that the sampler runs."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial

from mfseg._jit import Array
from mfseg.image.prepared import PreparedImage, check_size
from mfseg.models.builder import Builder, builder_of, reader_of
from mfseg.models.registry import UNIFORM
from mfseg.models.scribbles import on_sites
from mfseg.models.transfer.classes import completed, outline_notice, with_features
from mfseg.models.unsupervised.count import count_classes
from mfseg.notices import Notice
from mfseg.sampling.model import Classes
from mfseg.sampling.state import Task
from mfseg.settings import Resolved, Settings, is_auto, resolve

TAUGHT_ON = Notice("taught-on", "The classes were made on this image.", "info")


def with_count(prepared: PreparedImage, settings: Settings, scribbles: Array | None) -> Resolved:
    """The settings with the number of classes found, if it was left open."""
    shape = prepared.valid.shape
    if not is_auto(settings.n_classes):
        return resolve(settings, shape, settings.n_classes)
    if scribbles is not None:
        return resolve(settings, shape, max(int(scribbles.max()), 2))
    return resolve(settings, shape, count_classes(prepared, resolve(settings, shape, 2)))


def builder_for(settings: Resolved) -> Builder:
    return builder_of(UNIFORM if settings.n_classes == 1 else settings.model)


def make_problem(prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes | None) -> Task:
    check_size(prepared.valid.shape, settings)  # more classes may have been found than there is memory for
    if classes:
        return _applying(prepared, settings, scribbles, classes)
    settings = builder_for(settings).choose(prepared, settings, scribbles)
    return _fitting(
        prepared, replace(settings, open_scales=settings.open_scales and settings.n_classes == 1), scribbles
    )


def _fitting(prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Task:
    model = builder_for(settings).build(prepared, settings, scribbles)
    sites = on_sites(scribbles, model.lattice, settings.n_classes)
    complete = partial(completed, (prepared, scribbles), settings, model.notices)
    return Task(prepared, model, settings, scribbles, sites, None, completed=complete)


def _applying(prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes) -> Task:
    origin = classes._origin
    if scribbles is None and (taught := origin.recognised(prepared)):  # it gets the labels that it had on screen
        scribbles = taught.painted(prepared, classes.n_classes)
        classes = replace(classes, _notices=(*(classes._notices or ()), TAUGHT_ON))
        if origin.fit:
            return replace(_fitting(prepared, replace(settings, **asdict(origin.fit)), scribbles), applied=classes)
    used = classes if settings.features == "auto" else with_features(classes, settings.features)
    model = reader_of(used).load(prepared, settings, scribbles, used)
    if origin.outlined and scribbles is None:
        model.notices.append(outline_notice(origin.outlined))
    sampled = replace(used, _granularity=model.granularity) if used._transfer() else used
    sites = on_sites(scribbles, model.lattice, settings.n_classes)
    return Task(prepared, model, settings, scribbles, sites, sampled, applied=classes)
