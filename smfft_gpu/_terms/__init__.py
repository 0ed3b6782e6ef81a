"""Lists of terms: as the kernels build them, and as a result gives them."""
