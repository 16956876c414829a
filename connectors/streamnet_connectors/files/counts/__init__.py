"""Reads tables of counts: wide, long, or with the times across the top."""
