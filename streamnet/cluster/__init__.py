"""The service spread over processes: an intake, a topic of closed bins, and workers."""
