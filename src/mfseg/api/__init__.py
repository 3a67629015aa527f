"""Each job, written once for Python, the commands and the window: segment, teach, score and measure.

Start at `segmenting` for one array, and at `files` for a file of any size. `images.Image` is what they all work on.
"""
