"""Classes that are found in the image without scribbles: what one click does.

Start at `selection.build_unsupervised_model`. An image has several valid segmentations, so the way is:

1. `candidates` makes about a dozen cheaply, each of one of three kinds.
2. `ranking` orders them by the scores of `ranker`. The division by c2 comes first unless `cascades`, with the help of
   `level_steps`, finds that the image cannot be a multifractal cascade.
3. `selection` gives the first to the model of its kind, which the sampler runs.
4. `gaps` tells whether the classes differ by more than chance, and `calibration` widens their probabilities. `count`
   uses the same gaps to find the number of classes.

| Kind | Features | Candidate | Model |
| --- | --- | --- | --- |
| Student | `student_features` | `start` | `student_model`, with `gaussians` and `borders` |
| Patch | `patch_features` | k-means | `patch_model` |
| Threshold | grey level | `thresholds` | `threshold_model` |

`builders` connects these models to the registry. The constants that bear on accuracy are in `parameters`.
"""
