"""A stand-in for a Socrata portal, on loopback. SQLite works out its queries."""

import gzip
import json
import re
import sqlite3
import threading
import uuid
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

COLUMNS = ("case_number", "date", "clock", "beat", "primary_type", "latitude", "longitude", "group")
_QUOTED = ",".join(f"`{name}`" for name in COLUMNS)
_SOQL = re.compile(r"SELECT (.+?)(?: WHERE (.+?))?(?: ORDER BY (\S+))?")
_SYSTEM_OR_TEXT = re.compile(r"('(?:[^']|'')*')|(:\w+)")


def crime(day, beat, **more):
    """On that day of January 2024, at noon."""
    return {"date": f"2024-01-{day:02}T12:00:00.000", "beat": beat, **more}


def crimes(*pairs):
    """The events of (day, beat) pairs."""
    return [((1_704_110_400 + 86_400 * (day - 1)) * 10**9, beat) for day, beat in pairs]


def _clauses(body):
    """A SODA 3 request, as the parameters of SODA 2."""
    select, where, order = _SOQL.fullmatch(body["query"]).groups()
    limit = body.get("page", {}).get("pageSize")
    clauses = {
        "$select": select != "*" and select,
        "$where": where,
        "$order": order,
        "$limit": limit,
    }
    return {name: clause for name, clause in clauses.items() if clause}


class Portal:
    def __init__(self, tls=None):
        self.requests = []  # the query and headers of each
        self.script = []  # (status, headers, body) to answer with first; None answers as usual
        self.apis = {2, 3}  # the versions of SODA that it serves
        self.answered_by = []  # the version, for each query that was worked out
        self.most_rows = 3  # in a page, whatever is asked for
        self.before_page = lambda: None
        self._clock = datetime(2024, 2, 1)
        self._lock = threading.RLock()
        self._db = sqlite3.connect(":memory:", check_same_thread=False)
        self._db.execute(f"CREATE TABLE t ([:id], [:created_at], [:updated_at], {_QUOTED})")
        portal = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.reply(*portal._answer(2, self.path, self.headers, b""))

            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                self.reply(*portal._answer(3, self.path, self.headers, body))

            def reply(self, status, headers, body):
                self.send_response(status)
                for name, value in {"Content-Length": len(body), **headers}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.origin = f"http{'s' * bool(tls)}://127.0.0.1:{self._server.server_port}"
        self.url = f"{self.origin}/resource/abcd-1234.json"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def add(self, *rows):
        with self._lock:
            now = self._now()
            for row in rows:
                values = [f"row-{uuid.uuid4().hex}", now, now, *map(row.get, COLUMNS)]
                self._db.execute(f"INSERT INTO t VALUES ({','.join('?' * len(values))})", values)

    def revise(self, change, where):
        with self._lock:
            self._db.execute(
                f"UPDATE t SET {change}, [:updated_at] = ? WHERE {where}", [self._now()]
            )

    def delete(self, where):
        with self._lock:
            self._db.execute(f"DELETE FROM t WHERE {where}")

    def replace(self, *rows):
        with self._lock:
            self.delete("true")
            self.add(*rows)

    def _now(self):
        self._clock += timedelta(milliseconds=1)
        return self._clock.isoformat(timespec="milliseconds") + "Z"

    def _answer(self, api, path, headers, body):
        query = _clauses(json.loads(body)) if api == 3 else dict(parse_qsl(urlsplit(path).query))
        self.requests.append((query, headers))
        if self.script and (scripted := self.script.pop(0)):
            return scripted
        endpoint = {2: "/resource/abcd-1234.json", 3: "/api/v3/views/abcd-1234/query.json"}[api]
        if urlsplit(path).path != endpoint or api not in self.apis:
            return 404, {}, b'{"error": true, "message": "No such dataset"}'
        if api == 3 and not headers["X-App-Token"]:
            return 403, {}, b'{"error": true, "message": "Authentication required"}'
        self.answered_by.append(api)
        if "$order" in query:
            self.before_page()
        equal = {name: value for name, value in query.items() if name[0] != "$"}
        where = " AND ".join([f"({query.get('$where', 'true')})", *(f"{n} = ?" for n in equal)])
        sql = (
            f"SELECT {query.get('$select', _QUOTED)} FROM t WHERE {where} ORDER BY "
            f"{query.get('$order', 'random()')} LIMIT "
            f"{min(int(query.get('$limit', 1000)), self.most_rows)}"
        )
        try:
            with self._lock:
                sql = _SYSTEM_OR_TEXT.sub(lambda match: match[1] or f"[{match[2]}]", sql)
                found = self._db.execute(sql, list(equal.values()))
                names, rows = [column[0] for column in found.description], found.fetchall()
        except sqlite3.Error as error:
            return 400, {}, json.dumps({"error": True, "message": str(error)}).encode()
        rows = [{n: v for n, v in zip(names, row, strict=True) if v is not None} for row in rows]
        sent = {"X-SODA2-Fields": json.dumps(names), "Content-Encoding": "gzip"}
        return 200, sent, gzip.compress(json.dumps(rows).encode())
