"""A file per way of drawing units."""
