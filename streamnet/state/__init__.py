"""What is kept on disk and on the bins topic: its schema, its migrations and its files."""
