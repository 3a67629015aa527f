"""Giving classes what they need for other images: a classifier, and a record of where they came from."""

from __future__ import annotations

import warnings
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
from mfseg.models.supervised.ensemble import ABSENT
from mfseg.models.supervised.parameters import APPEARANCE_FAILS
from mfseg.models.supervised.training import Example, supervised_model
from mfseg.models.transfer.classifier import Transfer
from mfseg.models.transfer.learning import Known, learn_transfer
from mfseg.models.transfer.resampling import resample_image, resample_labels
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


def hold_samples(classes: Classes) -> bool:
    """Return whether the classes keep samples of the images that taught them. Asking learns their classifier."""
    transfer: Transfer | None = classes._transfer()
    return transfer is not None and transfer.reference is not None


def extend_classes(
    known: Classes, examples: Sequence[Example], labels: Sequence[Array] | None, settings: Resolved
) -> Classes | None:
    """Return classes that are taught all that `known` was, and the examples too.

    `labels` are what the known classes and its scribbles make of each example. They are needed
    unless the classes `hold_samples`. The result is None if only one class is shown.
    """
    images, numbers = _list_images(known._origin, examples)
    resampled = []
    for prepared, scribbles in examples:
        image = resample_image(prepared, known._adapted_to(prepared.acquisition))
        resampled.append((image, resample_labels(scribbles, image.valid, known.n_classes)))
    if labels is not None:
        pairs = zip(labels, resampled, strict=True)
        labels = [resample_labels(own, image.valid, known.n_classes) for own, (image, _) in pairs]

    learning = learn_transfer(resampled, labels, settings, Known(known._transfer(), len(known._origin.images), numbers))
    if learning is None:
        return None
    transfer, shares = learning
    for index in np.flatnonzero(transfer.texture.as_is.linear.offsets == ABSENT):
        message = f"Class {index + 1} is in no example, and the classes hold no sample of it, so it cannot be found."
        warnings.warn(f"{message} Paint it in an example.", stacklevel=2)
    origin = replace(known._origin, images=images, shares=_least_shares(shares, known._origin))
    return replace(
        known._for_any_image(),
        model=TAUGHT,
        _granularity=np.array(BETA),
        _arrays={},
        _origin=origin,
        _transfer=Deferred(value=transfer),
    )


def average_classes(fits: Sequence[Classes], examples: Sequence[Example], known: Classes | None = None) -> Classes:
    """Return one set of Student classes from those of several images, which their scribbles numbered alike.

    `known` classes count for as many images as taught them.
    """
    shares = np.min([fit._origin.shares for fit in fits], axis=0)
    if known is None:
        base = replace(fits[0], _origin=Origin(acquisition=examples[0][0].acquisition))
    else:
        base = known._for_any_image()
        fits = [*fits, *[known] * max(len(known._origin.images), 1)]
    arrays = {name: np.mean([fit._arrays[name] for fit in fits], axis=0) for name in base._arrays}
    images = _list_images(base._origin, examples)[0]
    origin = replace(base._origin, images=images, shares=_least_shares(shares, base._origin))
    return replace(base, _arrays=arrays, _origin=origin)


def _list_images(origin: Origin, examples: Sequence[Example]) -> tuple[tuple[TaughtImage, ...], Array]:
    """Return all the taught images, and the number of each example among them. One that taught before keeps its own."""
    images = list(origin.images)
    digests = [image.digest for image in images]
    numbers = []
    for example in examples:
        image = TaughtImage.of(*example)
        if image.digest in digests:
            numbers.append(digests.index(image.digest))
            images[numbers[-1]] = image
        else:
            numbers.append(len(images))
            images.append(image)
    return tuple(images), np.array(numbers)


def _least_shares(shares: Array, origin: Origin) -> tuple[float, ...]:
    return tuple(np.minimum(shares, origin.shares or 1).tolist())


def outline_notice(label: int) -> Notice:
    message = f"Class {label} was outlined as one object, by its position, so it needs scribbles on each image."
    return Notice("needs-scribbles", message, label=label)


def _outlined(notices: Sequence[Notice]) -> int:
    return next((notice.label or 0 for notice in notices if notice.code == "outlined"), 0)


def _transfer(example: tuple[PreparedImage, Array | None], labels: Array, settings: Resolved) -> Transfer | None:
    prepared, scribbles = example
    found = learn_transfer([(prepared, np.zeros_like(labels) if scribbles is None else scribbles)], [labels], settings)
    return None if found is None else found[0]
