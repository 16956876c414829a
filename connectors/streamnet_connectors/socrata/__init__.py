"""A reader of the datasets on a Socrata open-data portal, through SODA 2.1 or 3."""
