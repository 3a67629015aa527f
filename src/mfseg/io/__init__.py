"""Read images, masks and outlines, and write results and our own documents.

Start at `images.open_image`, which returns a `source.Source`, and at `outputs.write_image`. The packages `formats`,
`masks`, `outlines` and `documents` each say what they hold.
"""
