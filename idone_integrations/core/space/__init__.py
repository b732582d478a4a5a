"""What can be chosen: the axes, their encoding as numbers, and the conditions between them."""
