"""What the sampler needs from a model, and the fitted classes that a model leaves behind."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, cast

import numpy as np

from mfseg._jit import Array
from mfseg.image.acquisition import Acquisition
from mfseg.image.lattice import Lattice
from mfseg.image.units import Units
from mfseg.models.registry import TAUGHT
from mfseg.notices import Notice
from mfseg.sampling.adaptation import compare_bit_depth, match_channels, match_pixel_size
from mfseg.sampling.facts import ClassFacts, describe_scribble_evidence
from mfseg.sampling.legend import Legend
from mfseg.sampling.origin import Origin


class Deferred:
    """A value that is made when it is first asked for. What it is made from is then let go."""

    def __init__(self, make: Callable[[], Any] | None = None, value: Any = None) -> None:
        self.make = make  # None once the value is there
        self._value = value

    def __call__(self) -> Any:
        make = self.make  # another thread may clear it meanwhile
        if make is not None:
            self._value = make()
            self.make = None
        return self._value


@dataclass(frozen=True, eq=False)
class Classes:
    """Fitted classes. Pass them as `classes=`, and class 2 means the same in every image.

    Classes of the default model hold a classifier, which is learnt when they are first applied or saved.

    Attributes
    ----------
    n_classes : int
    model : str
        The model that made them.
    scales : (int, int)
        The finest and the coarsest scale of their features.
    names, colours : tuple of str
        One for each class.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> classes = mfseg.segment(image, n_iter=40).classes.named(["ground", "object"])
    >>> mfseg.segment(image[::-1], classes=classes, n_iter=40).classes.names
    ('ground', 'object')
    """

    n_classes: int
    model: str
    scales: tuple[int, int]
    _vanishing_moments: int
    _integration: float
    _units: Units
    _granularity: Array
    _arrays: Mapping[str, Array]
    _legend: Legend = field(default_factory=Legend)
    _origin: Origin = field(default_factory=Origin, repr=False)
    _transfer: Deferred = field(default_factory=Deferred, repr=False)  # a `Transfer` overrules `_arrays`
    # The next two describe the image that the classes are adapted to, and are never saved.
    _zoom: float = 1.0  # the taught pixel size over the image's own
    _notices: tuple[Notice, ...] | None = None  # of how it was acquired differently; None until they are adapted

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each class."""
        return self._legend.filled(self.n_classes).names

    @property
    def colours(self) -> tuple[str, ...]:
        """The colour of each class, as "#rrggbb"."""
        return self._legend.filled(self.n_classes).colours

    def named(self, names: Sequence[str] | None = None, colours: Sequence[str] | None = None) -> Classes:
        """Return a copy with a name or a colour for each class.

        Parameters
        ----------
        names : sequence of str, optional
        colours : sequence of str, optional
            As "#rrggbb".

        Returns
        -------
        Classes
        """
        if names is None:
            names = self.names
        if colours is None:
            colours = self.colours
        legend = Legend(names, colours)
        if not len(legend.names) == len(legend.colours) == self.n_classes:
            raise ValueError(f"There are {self.n_classes} classes, so give that many names and colours.")
        return replace(self, _legend=legend)

    def _adapted_to(self, own: Acquisition) -> Classes:
        """Return the classes as they apply to an image that was acquired in this way.

        Channels are matched by name, and a classifier reads a plane at the pixel size that it was taught.
        The image's result will carry a notice of each difference.
        """
        if self._notices is not None:  # they were adapted to the whole image, of which this is a part
            return self
        can_resample = self._has_classifier and self._units.ndim == 2
        taught, units, channel_notices = match_channels(self._origin.acquisition, own, self._units)
        zoom, size_notices = match_pixel_size(taught, own, can_resample)
        depth_notices = compare_bit_depth(taught, own, self._has_classifier)
        return replace(
            self,
            _origin=replace(self._origin, acquisition=taught),
            _units=units,
            _zoom=zoom,
            _notices=(*channel_notices, *size_notices, *depth_notices),
        )

    @property
    def _has_classifier(self) -> bool:
        """Whether the classes hold a classifier, or will. Asking does not learn it."""
        return bool(self._transfer.make or self._transfer())

    def _facts(self, applied: bool = True, detail: str = "auto", features: str = "auto") -> ClassFacts:
        """Return what the classes rest on, for a methods paragraph.

        Parameters
        ----------
        applied : bool
            True describes how they label an image that they are passed to as `classes=`. That needs their classifier,
            which such a run has already learnt. False describes the run that made them, and learns nothing.
        detail, features : str
            The settings that they are applied with, which may overrule their own detail or switch off their network.
        """
        origin = self._origin
        n_painted = sum(bool(image.scribbles) for image in origin.images)
        facts = ClassFacts(
            model=self.model,
            evidence=(),
            n_painted_images=n_painted,
            n_clicked_images=len(origin.images) - n_painted,
            division=origin.division,
            pixel_weight=origin.pixel_weight,
        )
        transfer = self._transfer() if applied else None
        if transfer:
            if features == "texture":
                transfer = transfer.drop_network()
            return cast(ClassFacts, transfer.describe(facts, detail))
        if self.model != TAUGHT:
            return facts
        return replace(facts, evidence=describe_scribble_evidence(origin.division))

    def _as_fitted(self) -> Classes:
        """Return the classes without their classifier, for the images from which their own sample was taken."""
        if not self._arrays:
            return self
        return replace(self, _origin=Origin(acquisition=self._origin.acquisition), _transfer=Deferred())

    def _for_any_image(self) -> Classes:
        """Return the classes without what `_adapted_to` noted about one image."""
        if self._notices is None:
            return self
        return replace(self, _zoom=1.0, _notices=None)

    def _check_divides(self) -> None:
        """Raise `ValueError` if there is only one class."""
        if self.n_classes == 1:
            raise ValueError(
                "The image was found to be one texture, so there are no classes to save or apply. "
                "Ask for two or more classes, or paint scribbles."
            )

    def _settings(self) -> dict[str, Any]:
        """Return the settings without which these classes would mean something else."""
        return {
            "n_classes": self.n_classes,
            "model": self.model,
            "scales": self.scales,
            "vanishing_moments": self._vanishing_moments,
            "integration": self._integration,
        }


def get_checked_arrays(arrays: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]]) -> list[Array]:
    """Return the arrays with these names. Raise `ValueError` unless each has its shape, and is safe in float32."""
    for name, shape in shapes.items():
        if name not in arrays or arrays[name].shape != shape or not (np.abs(arrays[name]) < 1e15).all():
            raise ValueError(f"{name} should be finite numbers of shape {shape}")
    return [arrays[name] for name in shapes]


def check_granularity(classes: Classes, n_levels: int) -> None:
    """Raise `ValueError` unless classes from a file hold a granularity that suits a pyramid of this many levels."""
    (betas,) = get_checked_arrays({"granularity": classes._granularity}, {"granularity": (n_levels + 1,)})
    if (betas < 0).any():
        raise ValueError("the granularity is negative")


class Parameters(Protocol):
    """One draw of a model's parameters. It never changes, so that a state can be kept and resumed."""

    @property
    def evidence(self) -> Sequence[Array]:
        """The (K, *sites) float32 log-likelihoods of the classes, for each level of the label pyramid."""


class Model(Protocol):
    """A model of one image, a plane or a volume. Site labels are uint8, 1..K, and 0 where nothing is analysed."""

    name: str
    notices: list[Notice]  # what it segments by, and then any warning
    numbered: bool  # whether its classes come with numbers, which are then not sorted
    lattice: Lattice  # the finest level; each coarser one halves every axis
    pair_weights: Sequence[Array] | None  # for each level; None couples all neighbours alike
    granularity: Array  # where β starts; its length is the number of levels plus one
    granularity_limit: Array | None  # None keeps β where it starts, as a model with pairwise weights must
    learns_classes: bool  # whether its classes move with the labels, so that flipping regions and scattered starts pay
    fixed_evidence: bool  # whether its evidence is fixed and strong, so that its labels soon stop changing
    calibration: Callable[[Array, Array, Lattice], Array] | None  # of pixel probabilities, given the site labels

    def start(self, rng: np.random.Generator) -> Array:
        """Return the labels of the finest sites, from which a chain starts."""

    def update(self, previous: Any, labels: Sequence[Array], rng: np.random.Generator, refresh: bool) -> Parameters:
        """Return the next draw. `previous` is None at first. Without `refresh`, old measurements may be reused."""

    def rank(self, parameters: Any) -> Array:
        """Return a value for each class. The classes are numbered from the lowest value to the highest."""

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        """Return (K, *pixels) probabilities, given those of the finest sites and the evidence there."""

    def describe(self, labels: Array, parameters: Any, order: Array) -> Mapping[str, Array]:
        """Return the arrays from which the model can score another image, with the classes in `order`."""
