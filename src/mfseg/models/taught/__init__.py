"""Classes that come from strokes, or from an earlier fit."""
