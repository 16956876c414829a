"""The one choice of bin and half-life, for every way in."""
