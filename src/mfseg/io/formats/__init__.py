"""The readers and writers of image formats, with one module for each format.

A reader is a function `open_FORMAT(path)` that reads only headers and returns a `Source`, whose `LazyArray` decodes
pixels when it is sliced. `mfseg.io.images` chooses the reader, and turns whatever a reader raises into a message.
A writer takes `Planes` and a record, and is called by `mfseg.io.outputs`.
"""
