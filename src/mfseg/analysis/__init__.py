"""From an image to the measurements that models use."""
