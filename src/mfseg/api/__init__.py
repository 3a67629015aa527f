"""The public calls on arrays."""
