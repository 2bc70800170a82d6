"""The saver who may leave at any time with her contributions and a guaranteed return on them."""
