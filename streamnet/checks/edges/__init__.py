"""Tests each edge against its target's own background, and fits its delay."""
