"""The judge, which decides whether a result holds without knowing who proposed it; start at verdict.py."""
