"""Giving classes what they need for other images: a classifier, and a record of where they came from."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.network import suits_network
from mfseg.image.prepared import PreparedImage
from mfseg.models.edge_model import BETA
from mfseg.models.registry import FITTED, TAUGHT
from mfseg.models.scribbles import Example, list_classes, marks_every_class
from mfseg.models.supervised import parameters
from mfseg.models.supervised.detail import drop_slight_weight, overrule_weight
from mfseg.models.supervised.model import SupervisedModel
from mfseg.models.supervised.training import build_supervised_model
from mfseg.models.transfer.classifier import Transfer
from mfseg.models.transfer.learning import KnownClasses, learn_transfer
from mfseg.models.transfer.resampling import resample_image, resample_labels
from mfseg.sampling.model import Classes, Deferred, Model
from mfseg.sampling.origin import Origin, TaughtImage
from mfseg.settings import Resolved

_MOST_JUDGED = 6  # examples whose detail is judged; each costs about as much as segmenting it


@dataclass(frozen=True)
class _PendingLesson:
    """A segmented image that a classifier is yet to be learnt from. Calling it learns the classifier."""

    prepared: PreparedImage
    scribbles: Array | None
    labels: Array
    settings: Resolved

    def __call__(self) -> Transfer | None:
        scribbles = self.scribbles
        if scribbles is None:
            scribbles = np.zeros_like(self.labels)
        learnt = learn_transfer([(self.prepared, scribbles)], [self.labels], self.settings)
        if learnt is None:
            return None
        transfer, _ = learnt
        return transfer


def complete_classes(
    prepared: PreparedImage, scribbles: Array | None, settings: Resolved, model: Model, fitted: Classes, labels: Array
) -> Classes:
    """Return the classes that a model fitted to one image, with their origin and any classifier that they need.

    The classifier is learnt only when it is first used, since most results are painted over before then.
    """
    areas = np.array([np.count_nonzero(labels == label) for label in range(1, fitted.n_classes + 1)])
    origin = Origin(shares=tuple((areas / areas.sum()).tolist()), acquisition=prepared.acquisition)
    if isinstance(model, SupervisedModel):
        origin = replace(origin, outlined=model.outlined, pixel_weight=model.pixel_weight)

    needs_classifier = _needs_classifier(fitted, settings)
    if needs_classifier or scribbles is not None:
        origin = replace(origin, images=(TaughtImage.record(prepared, scribbles),), division=settings.division)
    if not needs_classifier:
        return replace(fitted, _origin=origin)

    # Every result holds on to this, so it goes without the image's features.
    bare_image = replace(prepared, raw_channels=None, measurements={})
    lesson = _PendingLesson(bare_image, scribbles, labels.copy(), settings)
    return replace(fitted, _origin=origin, _transfer=Deferred(lesson))


def _needs_classifier(fitted: Classes, settings: Resolved) -> bool:
    """Return whether fitted classes reach other images through a classifier, and not through their own model."""
    entry = FITTED[fitted.model]
    if entry.teaches:
        return True
    if entry.by_c2 or entry.by_pixel:
        return False  # no exposure changes c2, and a threshold is found again in each image
    # A model that was asked for by name carries over as it is. One that won a ranking is named in `division`.
    return settings.division != "best" and fitted.n_classes > 1


def learn_classifier_now(classes: Classes, example: Example, labels: Array, settings: Resolved) -> Classes:
    """Return the classes with their classifier learnt at once, from an image that still holds its features."""
    prepared, scribbles = example
    lesson = _PendingLesson(prepared, scribbles, labels, settings)
    return replace(classes, _transfer=Deferred(value=lesson()))


def set_features(classes: Classes, features: str) -> Classes:
    """Return classes whose classifier, if it is yet to be learnt, will use this value of the setting `features`."""
    lesson = classes._transfer.make
    if not isinstance(lesson, _PendingLesson) or lesson.settings.features == features:
        return classes
    settings = replace(lesson.settings, features=features)
    return replace(classes, _transfer=Deferred(replace(lesson, settings=settings)))


def wants_weights(classes: Classes) -> bool:
    """Return whether saving or applying the classes would run the network. Asking does not run it."""
    lesson = classes._transfer.make
    if isinstance(lesson, _PendingLesson):
        return lesson.settings.features != "texture" and suits_network(classes._units)
    transfer: Transfer | None = classes._transfer()
    return transfer is not None and transfer.network is not None


def holds_samples(classes: Classes) -> bool:
    """Return whether the classes keep samples of the images that taught them. Asking learns their classifier."""
    transfer: Transfer | None = classes._transfer()
    return transfer is not None and transfer.reference is not None


def teach_classes(examples: Sequence[Example], settings: Resolved) -> Classes | None:
    """Learn classes from scribbles on several images. Return None if they show one class, and nothing differs."""
    learnt = learn_transfer(examples, None, settings)
    if learnt is None:
        return None
    transfer, least_shares = learnt
    first_image, _ = examples[0]
    origin = Origin(
        images=tuple(TaughtImage.record(prepared, scribbles) for prepared, scribbles in examples),
        shares=tuple(least_shares.tolist()),
        outlined=_find_outlined_class(examples, settings, transfer),
        acquisition=first_image.acquisition,
        pixel_weight=_choose_pixel_weight(examples, settings, Origin()),
    )
    return Classes(
        n_classes=settings.n_classes,
        model=TAUGHT,
        scales=settings.scales,
        _vanishing_moments=settings.vanishing_moments,
        _integration=settings.integration,
        _units=first_image.units,
        _granularity=np.array(BETA),
        _arrays={},
        _origin=origin,
        _transfer=Deferred(value=transfer),
    )


def extend_classes(
    known: Classes, examples: Sequence[Example], labels: Sequence[Array] | None, settings: Resolved
) -> Classes | None:
    """Return classes that are taught all that `known` was, and the examples too; or None if one class is shown.

    `labels` are what the known classes, corrected by its scribbles, make of each example. They are needed unless
    `holds_samples(known)`.
    """
    images, numbers = _list_taught_images(known._origin, examples)
    resampled_examples = []
    for prepared, scribbles in examples:
        image = resample_image(prepared, known._adapted_to(prepared.acquisition))
        resampled_examples.append((image, resample_labels(scribbles, image.valid, known.n_classes)))
    if labels is not None:
        pairs = zip(labels, resampled_examples, strict=True)
        labels = [resample_labels(image_labels, image.valid, known.n_classes) for image_labels, (image, _) in pairs]

    known_classes = KnownClasses(known._transfer(), len(known._origin.images), numbers)
    learnt = learn_transfer(resampled_examples, labels, settings, known_classes)
    if learnt is None:
        return None
    transfer, least_shares = learnt
    for label in np.flatnonzero(transfer.texture.as_is.logistic.absent_classes) + 1:
        message = f"Class {label} is in no example, and the classes hold no sample of it, so it cannot be found."
        warnings.warn(f"{message} Paint it in an example.", stacklevel=2)

    origin = replace(
        known._origin,
        images=images,
        shares=_lower_shares(known._origin, least_shares),
        pixel_weight=_choose_pixel_weight(resampled_examples, settings, known._origin),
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
    least_shares = np.min([fit._origin.shares for fit in fits], axis=0)
    if known is None:
        first_image, _ = examples[0]
        template = replace(fits[0], _origin=Origin(acquisition=first_image.acquisition))
    else:
        template = known._for_any_image()
        n_known_images = max(len(known._origin.images), 1)
        fits = list(fits) + [known] * n_known_images

    arrays = {name: np.mean([fit._arrays[name] for fit in fits], axis=0) for name in template._arrays}
    images, _ = _list_taught_images(template._origin, examples)
    origin = replace(template._origin, images=images, shares=_lower_shares(template._origin, least_shares))
    return replace(template, _arrays=arrays, _origin=origin)


def _list_taught_images(origin: Origin, examples: Sequence[Example]) -> tuple[tuple[TaughtImage, ...], Array]:
    """Return all the taught images, and the number of each example among them. One that taught before keeps its own."""
    images = list(origin.images)
    earlier_digests = [image.digest for image in images]
    numbers = []
    for prepared, scribbles in examples:
        image = TaughtImage.record(prepared, scribbles)
        if image.digest in earlier_digests:
            number = earlier_digests.index(image.digest)
            images[number] = image
        else:
            number = len(images)
            images.append(image)
        numbers.append(number)
    return tuple(images), np.array(numbers)


def _lower_shares(origin: Origin, new_shares: Array) -> tuple[float, ...]:
    """Return each class's least share of any taught image, given its least share of the new ones."""
    if origin.shares:
        new_shares = np.minimum(new_shares, origin.shares)
    return tuple(new_shares.tolist())


def _find_outlined_class(examples: Sequence[Example], settings: Resolved, transfer: Transfer) -> int:
    """Return the class that the first example with every class would outline as one object, or 0."""
    if settings.outline != "on" and transfer.texture.accuracy >= parameters.APPEARANCE_FAILS:
        return 0
    for prepared, scribbles in examples:
        if marks_every_class(scribbles, settings.n_classes):
            model = build_supervised_model((prepared, scribbles), replace(settings, division="best", detail="regions"))
            return 0 if model is None else model.outlined
    return 0


def _choose_pixel_weight(examples: Sequence[Example], settings: Resolved, earlier: Origin) -> float:
    """Return the mean of the pixel forest's weights that the examples would each choose, and the earlier images did."""
    if settings.detail != "auto":
        return overrule_weight(0, settings.detail)
    with_borders = [(prepared, scribbles) for prepared, scribbles in examples if len(list_classes(scribbles)) > 1]
    if not with_borders:
        return earlier.pixel_weight

    weights = []
    stride = math.ceil(len(with_borders) / _MOST_JUDGED)
    for example in with_borders[::stride]:
        model = build_supervised_model(example, replace(settings, division="best"))
        weights.append(0 if model is None else model.pixel_weight)
    n_earlier = sum(bool(image.scribbles) for image in earlier.images)
    mean_weight = np.average([np.mean(weights), earlier.pixel_weight], weights=[len(with_borders), n_earlier])
    return drop_slight_weight(float(mean_weight))
