"""The file layouts of public data sets."""
