"""The Hawkes model: bins, features, rhythm, posteriors, the simulator and the `Network` result."""
