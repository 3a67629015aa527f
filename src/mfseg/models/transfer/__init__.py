"""The classifier that carries classes to other images, whether scribbles or one click made them.

That classifier is a `Transfer`, which `classifier` defines. It joins the votes of up to three kinds of evidence: the
texture classifier of `mfseg.models.supervised`, a logistic model of local c2, and a pretrained network.

- To teach, start at `classes`, which gives `Classes` their classifier. `learning` fits it, with `patch_learning` and
  `ridge` for the network. `weighing` decides how much each kind of evidence counts, and `memory` keeps the samples
  that later teaching adds to.
- To apply, start at `model`. `resampling` first brings an image to the pixel size that was taught.
- To save and load, see `stored`.
"""
