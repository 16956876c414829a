"""The live service: its start-up, its loop, and what it serves."""
