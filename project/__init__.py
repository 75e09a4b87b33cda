"""The project folder: its settings, its paths, and the files that `init` writes."""
