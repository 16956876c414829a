"""Learns from closed bins: the online estimator with its refits, and the batch fits."""
