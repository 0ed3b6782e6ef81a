"""Where to sample: patterns of points on which a sum of terms is quick to evaluate."""
