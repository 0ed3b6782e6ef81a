"""What the library returns, and how it is saved and drawn."""
