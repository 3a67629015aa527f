"""The classifier that carries classes to other images, whether scribbles or one click made them."""
