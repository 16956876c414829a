"""The one assembly: settings, input and saved state go in, and a result comes out."""
