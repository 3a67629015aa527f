"""The methods paragraphs of a report, which say what was done, and the citation."""

from __future__ import annotations

import math
from dataclasses import asdict

from mfseg.api.options import ObjectOptions
from mfseg.io.documents.tables import get_software_version
from mfseg.models.registry import FITTED, UNIFORM
from mfseg.models.transfer.classes import set_features
from mfseg.models.unsupervised.selection import describe_division
from mfseg.notices import format_count
from mfseg.sampling.facts import ClassFacts
from mfseg.sampling.model import Classes
from mfseg.settings import Settings, count_iterations, in_pixels, with_range

CITATION = (
    "K. M. León-López, A. Halimi, J.-Y. Tourneret and H. Wendt. Bayesian Multifractal Image Segmentation. "
    "IEEE Transactions on Image Processing, vol. 34, 2025. arXiv:2501.08694."
)
SPOT_CHECK = (
    "Areas were checked by stratified point counting. Pixels were stratified by label and uncertainty, and the class "
    "at random points of each stratum was named without sight of the label. The 95% intervals come from a weighted "
    "Bayesian bootstrap of the answers within each label."
)


def describe_methods(classes: Classes, settings: Settings, ndim: int, applied: bool) -> str:
    """Say how images were labelled with these classes. `applied` means that the classes were made beforehand."""
    if settings.features != "auto":
        classes = set_features(classes, settings.features)  # as in the run, so that no weights are fetched for this
    facts = classes._facts(applied, settings.detail, settings.features)
    sentences = [_describe_software(ndim)]
    if facts.model == UNIFORM:
        sentences.append(FITTED[UNIFORM].evidence)
    else:
        sentences.append(_describe_division(classes, ndim))
        sentences += _describe_evidence(facts, settings)
        sentences += _describe_origin(facts, settings, applied)
        sentences.append(_describe_sampler(settings, FITTED[facts.model].edge_weighted))
    sentences.append(_describe_exponents(facts.model, settings))
    return " ".join(sentences)


def describe_separate_fits(settings: Settings, ndim: int, has_scribbles: bool) -> str:
    """Say how a folder was labelled whose images did not share their classes."""
    teaching = "under the same scribbles" if has_scribbles else "without teaching"
    sentences = [
        _describe_software(ndim),
        f'Each was divided into classes of its own, {teaching}, by the model "{settings.model}".',
    ]
    if not has_scribbles:
        sentences.append("A class number therefore need not mean the same in two images.")
    sentences.append(_describe_sampler(settings, is_edge_weighted=False))
    sentences.append(_describe_exponents(settings.model, settings))
    return " ".join(sentences)


def describe_objects(options: ObjectOptions, area_unit: str) -> str:
    """Say how objects were found in the labels."""
    sentences = ["An object is a connected region of one class, or one object of an instance mask."]
    if options.fill_holes:
        sentences.append("Holes were filled.")
    if options.split:
        sentences.append(
            "Touching objects were split by a watershed of the distance to their outline, where a neck or a seam "
            f"in the image supported the cut (strength {options.split:g})."
        )
    if options.min_size:
        sentences.append(f"Objects smaller than {options.min_size:g} {area_unit} were left out.")
    if options.exclude_edge:
        sentences.append("Objects that the edge of the analysed area cuts were left out.")
    return " ".join(sentences)


def describe_spectra(wavelet: str, p: float) -> str:
    """Say how spectra were measured. `p` is the order of the p-leaders, which is infinite for plain leaders."""
    leaders = f"leaders ({wavelet})" if math.isinf(p) else f"p-leaders ({wavelet}, p = {p:g})"
    return (
        "c1 and c2 were measured from the log-amplitude of each class, with 95% intervals where a scaling law held. "
        f"c3, ζ(q) and D(h) came from the wavelet {leaders} that lie wholly in each class."
    )


def _describe_software(ndim: int) -> str:
    opening = "Volumes were analysed in 3-D" if ndim == 3 else "Images were analysed"
    version = get_software_version()
    return f"{opening} with napari-multifractal {version}, which builds on the method of León-López et al. (2025)."


def _describe_division(classes: Classes, ndim: int) -> str:
    finest, coarsest = in_pixels(classes.scales)
    unit = "pixels of the finest axis" if ndim == 3 else "pixels"
    return f"They were divided into {classes.n_classes} classes, with the scales set to {finest}–{coarsest} {unit}."


def _describe_evidence(facts: ClassFacts, settings: Settings) -> list[str]:
    """Say what told the classes apart."""
    if not facts.evidence:
        return [FITTED[facts.model].evidence.format(**asdict(settings))]
    sources = []
    for source in facts.evidence:
        text = f"{source.classifier} over {source.features}"
        if len(facts.evidence) > 1:
            text += f" (weight {source.weight:.2g})"
        sources.append(text)
    sentences = [f"Unlike in that paper, the evidence for each class came from {'; and from '.join(sources)}."]
    if facts.network:
        sentences.append(f"The pretrained network was {facts.network}.")
    if facts.refits:
        sentences.append("In each image, a logistic regression on its surest sites gave half of the evidence.")
    if facts.pixel_weight:
        sentences.append(
            f"Extremely randomised trees on single pixels then decided fine detail (weight {facts.pixel_weight:.2g})."
        )
    return sentences


def _describe_origin(facts: ClassFacts, settings: Settings, applied: bool) -> list[str]:
    """Say which suggestion was chosen, and what the classes were learnt from."""
    sentences = []
    if FITTED[facts.model].suggests and not applied and settings.division != "best":
        sentences.append(f"The classes were divided {describe_division(settings)}.")
    teachers = []
    if facts.n_painted_images:
        teachers.append(f"scribbles on {format_count(facts.n_painted_images, 'image')}")
    if facts.n_clicked_images:
        teachers.append(f"the unsupervised segmentation of {format_count(facts.n_clicked_images, 'image')}")
    if teachers and facts.evidence:
        sentences.append(f"The classes were learnt from {' and '.join(teachers)}.")
    if applied:
        sentences.append("The same classes were applied to every image.")
    return sentences


def _describe_sampler(settings: Settings, is_edge_weighted: bool) -> str:
    prior = "a multiscale Potts prior"
    if is_edge_weighted:
        prior += ", weakened across edges,"
    n_iter, burn_in = count_iterations(settings)
    chains = format_count(settings.n_chains, "chain")
    if settings.n_iter == "auto" and settings.model != "leaders":
        chains += f" run until the labels had settled, for at most {n_iter} iterations"
    else:
        chains += f" of {n_iter} iterations"
    return (
        f"Labels had {prior} and were sampled by Markov chain Monte Carlo "
        f"({chains}, the first {burn_in} discarded; seed {settings.seed})."
    )


def _describe_exponents(model: str, settings: Settings) -> str:
    if FITTED[model].finds_ranges and with_range(settings).scaling_range == "found":
        scales = "a range of scales found for that class"
    else:
        scales = "one range of scales"
    return (
        f"For each class, {FITTED[model].measuring}, over {scales}. They have 95% intervals only where the class "
        "passed a test of the scaling law."
    )
