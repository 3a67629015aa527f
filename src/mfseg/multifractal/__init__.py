"""c1, c2 and their intervals, for classes that are given."""
