"""Plain facts about how classes label an image, for a methods paragraph."""

from __future__ import annotations

from dataclasses import dataclass

TEXTURE_FEATURES = "level, colour and texture at several scales"


@dataclass(frozen=True)
class EvidenceFacts:
    """One source of evidence. Its texts fit the sentence "{classifier} over {features}"."""

    classifier: str
    features: str
    weight: float = 1.0  # its share of the votes on sites; the shares sum to 1


@dataclass(frozen=True)
class ClassFacts:
    """What a set of classes rests on."""

    model: str  # its name in the registry
    evidence: tuple[EvidenceFacts, ...]  # empty if no classifier is used: the model's registry entry then says what is
    n_painted_images: int  # that taught with scribbles
    n_clicked_images: int  # that taught with the labels of one click; both counts are 0 if nothing was recorded
    division: str  # the suggestion that one click took or that scribbles refined; else "best"
    network: str = ""  # the name of the pretrained network, if it is used
    lacked_weights: bool = False  # whether the network was wanted, and could not be had
    refits: bool = False  # whether each image's surest sites teach a logistic regression that counts for half
    pixel_weight: float = 0.0  # the share of the log-odds that extremely randomised trees on single pixels have

    @property
    def detail(self) -> str:
        """Either "fine", if labels are decided at the pixel, or "regions"."""
        return "fine" if self.pixel_weight else "regions"


def describe_scribble_evidence(division: str) -> tuple[EvidenceFacts, ...]:
    """Return the evidence that labels the very image that was painted."""
    if division == "best":
        return (EvidenceFacts("Gaussian process regression", TEXTURE_FEATURES),)
    return (EvidenceFacts("extremely randomised trees and logistic regression", TEXTURE_FEATURES),)
