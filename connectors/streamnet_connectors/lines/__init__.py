"""Live sources of lines: standard input, a named pipe and a growing file."""
