"""Giving classes what they need for other images: a classifier, and a record of where they came from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mfseg._jit import Array
from mfseg.features.network import suits
from mfseg.image.prepared import PreparedImage
from mfseg.models.edge_model import BETA
from mfseg.models.registry import FITTED, TAUGHT
from mfseg.models.scribbles import marks_every_class
from mfseg.models.supervised.parameters import APPEARANCE_FAILS
from mfseg.models.supervised.training import Example, supervised_model
from mfseg.models.transfer.classifier import Transfer
from mfseg.models.transfer.learning import learn_transfer
from mfseg.notices import Notice
from mfseg.sampling.model import Classes, Deferred
from mfseg.sampling.origin import Origin, TaughtImage
from mfseg.settings import Resolved


def completed(
    example: tuple[PreparedImage, Array | None],
    settings: Resolved,
    notices: Sequence[Notice],
    fitted: Classes,
    labels: Array,
) -> Classes:
    """The classes of a run on one image. Their classifier waits, since most results are painted over instead."""
    (prepared, scribbles), entry = example, FITTED[fitted.model]
    areas = np.array([np.count_nonzero(labels == label) for label in range(1, fitted.n_classes + 1)])
    shares = tuple((areas / areas.sum()).tolist())
    origin = Origin(shares=shares, outlined=_outlined(notices), acquisition=prepared.acquisition)
    # A model that was asked for by name carries over as it is, and so does c2, which no exposure changes.
    learns = entry.teaches or (settings.division != "best" and not entry.by_c2 and fitted.n_classes > 1)
    if learns or scribbles is not None:
        origin = replace(origin, images=(TaughtImage.of(prepared, scribbles),), division=settings.division)
    if not learns:
        return replace(fitted, _origin=origin)
    kept = replace(prepared, raw_channels=None, measurements={}), scribbles
    return replace(
        fitted, _origin=origin, _transfer=Deferred(partial(_transfer, kept, labels.copy(), settings=settings))
    )


def learnt(classes: Classes, example: Example, labels: Array, settings: Resolved) -> Classes:
    """With their classifier learnt now, from an image that keeps its measurements."""
    return replace(classes, _transfer=Deferred(value=_transfer(example, labels, settings)))


def with_features(classes: Classes, features: str) -> Classes:
    """Classes whose classifier, if it is yet to be learnt, will use these features."""
    make = classes._transfer.make
    if not isinstance(make, partial) or make.keywords["settings"].features == features:
        return classes
    settings = replace(make.keywords["settings"], features=features)
    return replace(classes, _transfer=Deferred(partial(make, settings=settings)))


def wants_weights(classes: Classes) -> bool:
    """Whether saving them, or applying them to another image, would run the network. Asking does not."""
    if isinstance(make := classes._transfer.make, partial):
        return make.keywords["settings"].features != "texture" and suits(classes._units)
    return bool(classes._transfer() and classes._transfer().network)


def taught_classes(examples: Sequence[Example], settings: Resolved) -> Classes | None:
    """From scribbles on several images. None if they show only one class, and nothing differs from it."""
    if (found := learn_transfer(examples, None, settings)) is None:
        return None
    transfer, shares = found
    whole = [example for example in examples if marks_every_class(example[1], settings.n_classes)]
    suspected = settings.outline == "on" or transfer.texture.accuracy < APPEARANCE_FAILS
    alone = supervised_model(whole[0], replace(settings, division="best")) if whole and suspected else None
    images = tuple(TaughtImage.of(*example) for example in examples)
    outlined = _outlined(alone.notices if alone else ())
    return Classes(
        settings.n_classes,
        TAUGHT,
        settings.scales,
        settings.vanishing_moments,
        settings.integration,
        examples[0][0].units,
        np.array(BETA),
        {},
        _origin=Origin(images, tuple(shares.tolist()), outlined, examples[0][0].acquisition),
        _transfer=Deferred(value=transfer),
    )


def averaged(each: Sequence[Classes], examples: Sequence[Example]) -> Classes:
    """One set of Student classes from those of several images, which their scribbles numbered alike."""
    arrays = {name: np.mean([one._arrays[name] for one in each], axis=0) for name in each[0]._arrays}
    shares = np.min([one._origin.shares for one in each], axis=0)
    images = tuple(TaughtImage.of(*example) for example in examples)
    origin = Origin(images, tuple(shares.tolist()), acquisition=examples[0][0].acquisition)
    return replace(each[0], _arrays=arrays, _origin=origin)


def outline_notice(label: int) -> Notice:
    message = f"Class {label} was outlined as one object, by its position, so it needs scribbles on each image."
    return Notice("needs-scribbles", message, label=label)


def _outlined(notices: Sequence[Notice]) -> int:
    return next((notice.label or 0 for notice in notices if notice.code == "outlined"), 0)


def _transfer(example: tuple[PreparedImage, Array | None], labels: Array, settings: Resolved) -> Transfer | None:
    prepared, scribbles = example
    found = learn_transfer([(prepared, np.zeros_like(labels) if scribbles is None else scribbles)], labels, settings)
    return None if found is None else found[0]
