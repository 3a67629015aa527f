"""What runs off the GUI thread. Only `workers` touches Qt."""
