"""Where the evidence for each label comes from."""
