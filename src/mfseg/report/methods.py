"""The methods paragraphs of a report, which say what was done, and the citation."""

from __future__ import annotations

from dataclasses import asdict

from mfseg.api.options import ObjectOptions
from mfseg.io.documents.tables import get_software_version
from mfseg.models.registry import FITTED, UNIFORM
from mfseg.models.unsupervised.selection import in_words
from mfseg.sampling.facts import ClassFacts
from mfseg.sampling.model import Classes
from mfseg.settings import Settings, count_iterations, in_pixels, with_range

CITATION = (
    "K. M. León-López, A. Halimi, J.-Y. Tourneret and H. Wendt. Bayesian Multifractal Image Segmentation. "
    "IEEE Transactions on Image Processing, vol. 34, 2025. arXiv:2501.08694."
)


def describe_methods(classes: Classes, settings: Settings, ndim: int, applied: bool) -> str:
    """Say how images were labelled with these classes. `applied` means that the classes were made beforehand."""
    facts = classes._facts(applied, settings.detail)
    sentences = [_describe_software(ndim)]
    if facts.model == UNIFORM:
        sentences.append(FITTED[UNIFORM].evidence)
    else:
        finest, coarsest = in_pixels(classes.scales)
        axis = " of the finest axis" if ndim == 3 else ""
        sentences.append(
            f"They were divided into {classes.n_classes} classes, with the scales set to {finest}–{coarsest} "
            f"pixels{axis}."
        )
        sentences += _describe_evidence(facts, settings)
        sentences += _describe_origin(facts, settings, applied)
        sentences.append(_describe_sampler(settings, FITTED[facts.model].edge_weighted))
    sentences.append(_describe_exponents(facts.model, settings))
    return " ".join(sentences)


def describe_separate_fits(settings: Settings, ndim: int) -> str:
    """Say how a folder was labelled whose images did not share their classes."""
    return " ".join(
        [
            _describe_software(ndim),
            f'Each was divided into classes of its own, without teaching, by the model "{settings.model}". A class '
            "number therefore need not mean the same in two images.",
            _describe_sampler(settings, False),
            _describe_exponents(settings.model, settings),
        ]
    )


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


def _describe_software(ndim: int) -> str:
    opening = "Volumes were analysed in 3-D" if ndim == 3 else "Images were analysed"
    return (
        f"{opening} with napari-multifractal {get_software_version()}, which builds on the method of León-López et al. "
        "(2025)."
    )


def _describe_evidence(facts: ClassFacts, settings: Settings) -> list[str]:
    if not facts.evidence:
        return [FITTED[facts.model].evidence.format(**asdict(settings))]
    sources = []
    for source in facts.evidence:
        share = f" (weight {source.weight:.2g})" if len(facts.evidence) > 1 else ""
        sources.append(f"{source.classifier} over {source.features}{share}")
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
    sentences = []
    if FITTED[facts.model].suggests and not applied and settings.division != "best":
        sentences.append(f"The classes were divided {in_words(settings)}.")
    teachers = []
    if facts.n_painted_images:
        teachers.append(f"scribbles on {facts.n_painted_images} image(s)")
    if facts.n_clicked_images:
        teachers.append(f"the unsupervised segmentation of {facts.n_clicked_images} image(s)")
    if teachers and facts.evidence:
        sentences.append(f"The classes were learnt from {' and '.join(teachers)}.")
    if applied:
        sentences.append("The same classes were applied to every image.")
    return sentences


def _describe_sampler(settings: Settings, edge_weighted: bool) -> str:
    weakened = ", weakened across edges," if edge_weighted else ""
    chains = "1 chain" if settings.n_chains == 1 else f"{settings.n_chains} chains"
    n_iter, burn_in = count_iterations(settings)
    length = f"of {n_iter} iterations"
    if settings.n_iter == "auto" and settings.model != "leaders":
        length = f"run until the labels had settled, for at most {n_iter} iterations"
    return (
        f"Labels had a multiscale Potts prior{weakened} and were sampled by Markov chain Monte Carlo ({chains} "
        f"{length}, the first {burn_in} discarded; seed {settings.seed})."
    )


def _describe_exponents(model: str, settings: Settings) -> str:
    finds_ranges = FITTED[model].finds_ranges and with_range(settings).scaling_range == "found"
    scales = "a range of scales found for that class" if finds_ranges else "one range of scales"
    return (
        f"For each class, {FITTED[model].measuring}, over {scales}. They have 95% intervals only where the class "
        "passed a test of the scaling law."
    )
