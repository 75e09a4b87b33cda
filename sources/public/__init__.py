"""The public data sets: where they are published, fetching them, and finding them on disk."""
