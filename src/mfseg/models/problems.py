"""From requested settings to the problem that the sampler runs."""

from __future__ import annotations

from dataclasses import replace

from mfseg._jit import Array
from mfseg.image.prepared import PreparedImage, check_size
from mfseg.models.builder import Builder, builder_of
from mfseg.models.registry import UNIFORM
from mfseg.models.scribbles import on_sites
from mfseg.models.unsupervised.count import count_classes
from mfseg.sampling.model import Classes
from mfseg.sampling.sampler import Problem
from mfseg.settings import Resolved, Settings, is_auto, resolve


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


def make_problem(
    prepared: PreparedImage, settings: Resolved, scribbles: Array | None, classes: Classes | None
) -> Problem:
    check_size(prepared.valid.shape, settings)  # more classes may have been found than there is memory for
    if classes:
        model = builder_of(classes.model).load(prepared, settings, scribbles, classes)
    else:
        settings = builder_for(settings).choose(prepared, settings, scribbles)
        settings = replace(settings, open_scales=settings.open_scales and settings.n_classes == 1)
        model = builder_for(settings).build(prepared, settings, scribbles)
    sites = on_sites(scribbles, model.lattice, settings.n_classes)
    return Problem(prepared, model, settings, scribbles, sites, classes)
