"""The fit: the values of the listed terms, by least squares."""
