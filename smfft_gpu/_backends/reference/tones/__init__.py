"""The twins of kernels/tones/. They search one frame at a time, and hold all of its spectrum, mirror images too."""

from .search import list_tones, look_at_bins, project_runs, search_frames

__all__ = ["list_tones", "look_at_bins", "project_runs", "search_frames"]
