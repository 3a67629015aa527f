"""Label images from other tools: truths, regions and scribbles."""
