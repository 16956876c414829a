"""A SoQL query, and how SODA 2.1 and SODA 3 each want it written."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Filters = Sequence[tuple[str, str]]  # an address's own $where, $q and column=value


@dataclass(frozen=True)
class Query:
    """A request for rows. With no `select`, it asks for the publisher's own columns."""

    select: str | None = None
    where: Sequence[str] = ()  # conditions, all of which must hold
    order: str | None = None
    limit: int | None = None

    def parameters(self, filters: Filters) -> list[tuple[str, str]]:
        """Return the parameters of a SODA 2.1 address."""
        clauses = {
            "$select": self.select,
            "$order": self.order,
            "$limit": self.limit,
            "$where": " AND ".join(self._conditions(filters)),
        }
        own = [(name, str(clause)) for name, clause in clauses.items() if clause]
        return own + [pair for pair in filters if pair[0] != "$where"]

    def body(self, filters: Filters) -> dict[str, Any]:
        """Return the JSON body of a SODA 3 request."""
        equal = [
            f"{identifier(name)} = {literal(text)}" for name, text in filters if name[:1] != "$"
        ]
        words = " ".join(text for name, text in filters if name == "$q")
        clauses = {
            "SELECT": self.select or "*",
            "WHERE": " AND ".join([*self._conditions(filters), *equal]),
            "ORDER BY": self.order,
            "SEARCH": words and literal(words),
        }
        body: dict[str, Any] = {
            "query": " ".join(f"{word} {clause}" for word, clause in clauses.items() if clause),
            "includeSynthetic": False,
        }
        if not self.select:
            body["includeSystem"] = False
        if self.limit:
            body["page"] = {"pageNumber": 1, "pageSize": self.limit}
        return body

    def _conditions(self, filters: Filters) -> list[str]:
        return [*(f"({text})" for name, text in filters if name == "$where"), *self.where]


def identifier(column: str) -> str:
    """Quote a column's name, which may be a keyword such as `group`. A system column is none."""
    return column if column.startswith(":") else f"`{column}`"


def literal(text: str) -> str:
    """Quote text as a SoQL string."""
    return "'" + text.replace("'", "''") + "'"
