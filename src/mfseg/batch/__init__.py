"""Many planes with shared classes: stacks, folders and tiles."""
