"""Giving classes what they need for other images: a classifier, and a record of where they came from."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mfseg._jit import Array
from mfseg.features.network import suits_network
from mfseg.image.prepared import PreparedImage
from mfseg.models.edge_model import BETA
from mfseg.models.registry import FITTED, TAUGHT
from mfseg.models.scribbles import marks_every_class
from mfseg.models.supervised.detail import drop_slight_weight, overrule_weight
from mfseg.models.supervised.ensemble import ABSENT
from mfseg.models.supervised.model import SupervisedModel
from mfseg.models.supervised.parameters import APPEARANCE_FAILS
from mfseg.models.supervised.training import Example, labels_in, supervised_model
from mfseg.models.transfer.classifier import Transfer
from mfseg.models.transfer.learning import Known, learn_transfer
from mfseg.models.transfer.resampling import resample_image, resample_labels
from mfseg.notices import Notice
from mfseg.sampling.model import Classes, Deferred, Model
from mfseg.sampling.origin import Origin, TaughtImage
from mfseg.settings import Resolved

_MOST_JUDGED = 6  # examples whose detail is judged; each costs about as much as segmenting it


def complete_classes(
    example: tuple[PreparedImage, Array | None], settings: Resolved, model: Model, fitted: Classes, labels: Array
) -> Classes:
    """Return the classes of a run on one image. Their classifier waits, since most results are painted over."""
    prepared, scribbles = example
    areas = np.array([np.count_nonzero(labels == label) for label in range(1, fitted.n_classes + 1)])
    origin = Origin(shares=tuple((areas / areas.sum()).tolist()), acquisition=prepared.acquisition)
    if isinstance(model, SupervisedModel):
        origin = replace(origin, outlined=model.outlined, pixel_weight=model.pixel_weight)

    # A model that was asked for by name carries over as it is, and so does c2, which no exposure changes.
    # A threshold is found again in each image.
    entry = FITTED[fitted.model]
    carries_itself = entry.by_c2 or entry.by_pixel
    learns = entry.teaches or (settings.division != "best" and not carries_itself and fitted.n_classes > 1)
    if learns or scribbles is not None:
        origin = replace(origin, images=(TaughtImage.of(prepared, scribbles),), division=settings.division)
    if not learns:
        return replace(fitted, _origin=origin)
    light_example = replace(prepared, raw_channels=None, measurements={}), scribbles
    learn = partial(_learn_from_result, light_example, labels.copy(), settings=settings)
    return replace(fitted, _origin=origin, _transfer=Deferred(learn))


def learn_classifier_now(classes: Classes, example: Example, labels: Array, settings: Resolved) -> Classes:
    """Return the classes with their classifier learnt at once, from an image that keeps its measurements."""
    return replace(classes, _transfer=Deferred(value=_learn_from_result(example, labels, settings)))


def set_features(classes: Classes, features: str) -> Classes:
    """Return classes whose classifier, if it is yet to be learnt, will use these features."""
    make = classes._transfer.make
    if not isinstance(make, partial) or make.keywords["settings"].features == features:
        return classes
    settings = replace(make.keywords["settings"], features=features)
    return replace(classes, _transfer=Deferred(partial(make, settings=settings)))


def wants_weights(classes: Classes) -> bool:
    """Return whether saving or applying the classes would run the network. Asking does not run it."""
    make = classes._transfer.make
    if isinstance(make, partial):
        return make.keywords["settings"].features != "texture" and suits_network(classes._units)
    return bool(classes._transfer() and classes._transfer().network)


def holds_samples(classes: Classes) -> bool:
    """Return whether the classes keep samples of the images that taught them. Asking learns their classifier."""
    transfer: Transfer | None = classes._transfer()
    return transfer is not None and transfer.reference is not None


def teach_classes(examples: Sequence[Example], settings: Resolved) -> Classes | None:
    """Learn classes from scribbles on several images. Return None if they show one class, and nothing differs."""
    learning = learn_transfer(examples, None, settings)
    if learning is None:
        return None
    transfer, shares = learning
    origin = Origin(
        images=tuple(TaughtImage.of(*example) for example in examples),
        shares=tuple(shares.tolist()),
        outlined=_find_outlined(examples, settings, transfer),
        acquisition=examples[0][0].acquisition,
        pixel_weight=_choose_pixel_weight(examples, settings, Origin()),
    )
    return Classes(
        settings.n_classes,
        TAUGHT,
        settings.scales,
        settings.vanishing_moments,
        settings.integration,
        examples[0][0].units,
        np.array(BETA),
        {},
        _origin=origin,
        _transfer=Deferred(value=transfer),
    )


def extend_classes(
    known: Classes, examples: Sequence[Example], labels: Sequence[Array] | None, settings: Resolved
) -> Classes | None:
    """Return classes that are taught all that `known` was, and the examples too.

    `labels` are what the known classes and its scribbles make of each example. They are needed
    unless the classes `holds_samples`. The result is None if only one class is shown.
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
    origin = replace(
        known._origin,
        images=images,
        shares=_least_shares(shares, known._origin),
        pixel_weight=_choose_pixel_weight(resampled, settings, known._origin),
    )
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


def _find_outlined(examples: Sequence[Example], settings: Resolved, transfer: Transfer) -> int:
    """Return the class that the first example with every class would outline as one object, or 0."""
    whole = [example for example in examples if marks_every_class(example[1], settings.n_classes)]
    if not whole or (settings.outline != "on" and transfer.texture.accuracy >= APPEARANCE_FAILS):
        return 0
    model = supervised_model(whole[0], replace(settings, division="best", detail="regions"))
    return model.outlined if model else 0


def _choose_pixel_weight(examples: Sequence[Example], settings: Resolved, earlier: Origin) -> float:
    """Return the mean of the pixel forest's weights that the examples would each choose, and the earlier images did."""
    if settings.detail != "auto":
        return overrule_weight(0, settings.detail)
    divided = [example for example in examples if len(labels_in([example[1]])) > 1]
    if not divided:
        return earlier.pixel_weight
    judged = divided[:: -(-len(divided) // _MOST_JUDGED)]
    models = (supervised_model(example, replace(settings, division="best")) for example in judged)
    new_weight = np.mean([model.pixel_weight if model else 0 for model in models])
    n_earlier = sum(bool(image.scribbles) for image in earlier.images)
    return drop_slight_weight(float(np.average([new_weight, earlier.pixel_weight], weights=[len(divided), n_earlier])))


def _learn_from_result(
    example: tuple[PreparedImage, Array | None], labels: Array, settings: Resolved
) -> Transfer | None:
    prepared, scribbles = example
    if scribbles is None:
        scribbles = np.zeros_like(labels)
    learning = learn_transfer([(prepared, scribbles)], [labels], settings)
    return None if learning is None else learning[0]
