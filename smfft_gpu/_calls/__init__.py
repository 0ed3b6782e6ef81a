"""From what a call was given to the loop, and back to its result."""
