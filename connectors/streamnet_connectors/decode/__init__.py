"""Decodes the raw records of any live source into events, rejections and filter counts."""
