"""From a folder of results to a figure: review, corrections, objects, spot checks, groups and the report."""
