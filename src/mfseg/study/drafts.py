"""Strokes and edits that were made on an image in the window, but not saved as its correction."""

from __future__ import annotations

import io
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.study.folder import Folder


@dataclass(frozen=True)
class Draft:
    """Unsaved work on one image, which counts in no table. The arrays have the shape of the image's labels."""

    scribbles: Array | None = None
    edits: Array | None = None  # the label that was painted on each pixel of the result, or -1


def save_draft(folder: Folder, name: str, draft: Draft | None) -> None:
    """Keep a draft in place of any earlier one. None deletes that."""
    with folder.store.writing() as database:
        database.execute("DELETE FROM drafts WHERE image = ?", (name,))
        if draft is not None:
            arrays = {kind: array for kind, array in vars(draft).items() if array is not None}
            packed = io.BytesIO()
            np.savez_compressed(packed, **arrays)
            insert = "INSERT INTO drafts SELECT name, image_digest, ? FROM images WHERE name = ?"
            database.execute(insert, (packed.getvalue(), name))


def load_draft(folder: Folder, name: str) -> Draft | None:
    """Return an image's draft, unless the image has been replaced since."""
    join = "SELECT arrays FROM drafts JOIN images ON image = name AND drafts.image_digest = images.image_digest"
    rows = folder.store.query(f"{join} WHERE name = ?", name)
    if not rows:
        return None
    return Draft(**np.load(io.BytesIO(rows[0]["arrays"])))


def list_drafts(folder: Folder) -> set[str]:
    """Return the names of the images that have a draft."""
    return {row["image"] for row in folder.store.query("SELECT image FROM drafts")}
