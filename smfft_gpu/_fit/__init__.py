"""The fit: the list of terms, and their values by least squares."""
