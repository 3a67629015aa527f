"""The models, which say where the evidence for each label comes from. `mfseg.sampling` runs them.

Start at `problems.make_problem`, which turns an image and its settings into a task for the sampler. It looks up the
model's name in `registry`, and asks the `builder` that is named there for the model. The models are in four packages:

- `unsupervised` finds classes in an image that has no scribbles.
- `supervised` learns them from scribbles on the image in hand.
- `transfer` carries classes to other images. `scribble_builders` chooses among these three.
- `published` is the paper's model of wavelet leaders.

All but the published model derive from `site_model`, and those whose prior weakens across edges from `edge_model`.
`scribbles` and `kmeans` are helpers that several share. `specimen` decides beforehand whether a part of the image
that looks like an instrument's mark is a class after all.
"""
