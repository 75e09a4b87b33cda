"""The work that is timed. Only the process of the side in question imports one of these modules."""
