"""Writing the suggestions for one image file."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from mfseg.api.files import Segmentation
from mfseg.api.images import Image
from mfseg.api.segmenting import N_SUGGESTIONS, iterate_prepared, run_to_result, suggestions
from mfseg.io.documents.settings import save_settings
from mfseg.sampling.results import Result
from mfseg.settings import Settings


def name_suggestions(folder: Path, suffix: str) -> list[tuple[Path, Path]]:
    """Return the file of labels and the file of settings that each suggestion would get."""
    numbers = range(1, N_SUGGESTIONS + 1)
    return [(folder / f"suggestion_{number}{suffix}", folder / f"suggestion_{number}.json") for number in numbers]


def write_suggestions(
    image: Image, settings: Settings, targets: list[tuple[Path, Path]], overwrite: bool
) -> Iterator[tuple[Path, Result]]:
    """Write each suggestion to its pair of `targets`, and yield it with the file of its labels."""
    if image.n_parts > 1:
        kind = "planes. If they are a volume, give --volume" if image.ndim == 2 else "volumes"
        raise ValueError(f"Suggestions are for one plane or volume, but {image.name} holds {image.n_parts} {kind}.")
    prepared = image.prepare(image.indices()[0], settings)
    remaining = list(targets)
    for suggested in suggestions(prepared, settings):
        labels_path, settings_path = remaining.pop(0)
        result = run_to_result(iterate_prepared(prepared, suggested, None, None))
        segmentation = Segmentation.of_result(image, result, False, image.notices)
        image.write_over(labels_path, result.labels, segmentation.make_record(reason=result.reason), overwrite)
        save_settings(result.settings, settings_path, overwrite=overwrite)
        yield labels_path, result
    if overwrite:  # an earlier run may have made more
        for labels_path, settings_path in remaining:
            labels_path.unlink(missing_ok=True)
            settings_path.unlink(missing_ok=True)
