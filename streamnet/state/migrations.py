"""Brings the tree of an older file up to the current format, before the schema reads it."""

from collections.abc import Callable
from typing import Any

Tree = dict[str, Any]


def migrated(tree: Tree, version: int) -> Tree:
    """Return the tree of a file of format `version` in the current format. It is changed too."""
    for migrate in _FROM_FORMAT_1_ON[version - 1 :]:
        migrate(tree)
    return tree


def _format_1_to_2(tree: Tree) -> None:
    """Give an estimator and a publisher a key each, and nest each filter block's arrays."""
    estimator = tree.get("pipeline")  # a shard's checkpoint has one
    if model := tree.get("engine"):
        kind = "publisher" if "deployment" in model["pipeline"] else "estimator"
        model[kind] = model.pop("pipeline")
        estimator = model.get("estimator")
    if estimator and estimator["learner"]:
        saved_filter = estimator["learner"]["filter"]
        saved_filter["blocks"] = [
            {"targets": block.pop("targets"), "arrays": block} for block in saved_filter["blocks"]
        ]


_FROM_FORMAT_1_ON: tuple[Callable[[Tree], None], ...] = (_format_1_to_2,)
