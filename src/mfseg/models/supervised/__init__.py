"""Classes that are learnt from scribbles on the image in hand.

Start at `training.build_supervised_model`. From scribbles to labels, the way is:

1. `stack` measures the features of every site, once for each image.
2. `strokes` finds the connected strokes and weighs them. `unpainted` finds examples of classes that have none.
3. `regression` predicts each site's class from the strokes, with a Gaussian process.
4. `model` turns those votes into the sampler's evidence, and `position` adds what the places of the strokes say.
5. `detail` and `pixels` go from the labels of sites to those of single pixels.

A second classifier, of trees and a logistic model, serves where every site has a label: for an adopted suggestion,
and for the saved classes of `mfseg.models.transfer`. It is in `classifier`, learns from a `training_set` of
`samples`, and is helped by `logistic` and `exposure`.

`correction` lets strokes correct saved classes, and `advice` says where to paint next. The constants that bear on
accuracy are in `parameters`.
"""
