"""Opens each file format, and a data frame, as a `TextTable`."""
