"""A folder of images with its results, its review and its measurements.

`study.Study` is the way in. It works on a `folder.Folder`, whose state is in a `store.Store`.
"""
