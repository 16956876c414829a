"""Reads who received each event, and spells them as senders are spelt."""
