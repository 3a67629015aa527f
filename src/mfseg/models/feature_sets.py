"""How each cue's features behave: all that the Student models need to know of a cue."""

from __future__ import annotations

from typing import NamedTuple


class FeatureSet(NamedTuple):
    sharing: float  # how alike the classes' covariances are, from 0 to 1
    border_cost: float  # log-likelihood per site of border; higher for cues that drift within a class
    block: int = 2  # sites a side in the grid that the search for a start works on
    measures_c2: bool = False  # noise damps such features, and one pixel says nothing about them
    directed: bool = False  # the first features are the finest scale's directions
    coloured: bool = False  # the last features are the image's bands


FEATURE_SETS = {
    "multifractality": FeatureSet(sharing=1.0, border_cost=1.0, measures_c2=True),
    "roughness": FeatureSet(sharing=0.5, border_cost=1.5),
    "orientation": FeatureSet(sharing=0.5, border_cost=1.5, directed=True),
    "brightness": FeatureSet(sharing=0.9, border_cost=0.3, block=1, coloured=True),
    "orientation+brightness": FeatureSet(sharing=0.6, border_cost=3.0, directed=True, coloured=True),
}
