"""The panels of the dock. `controls` has what they are built from."""
