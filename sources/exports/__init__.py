"""The reader for plant exports."""
