"""The script that `workbook.py` runs. It takes a workbook on standard input.

It prints a line of JSON that names the sheets and the chosen one, and then that sheet as CSV.
"""

import csv
import io
import json
import sys
from contextlib import suppress
from datetime import timedelta

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_EXACT_FLOATS = 2**53


def main(most_bytes: int, wanted: str) -> None:
    """Print the sheet that `wanted` names, using at most `most_bytes` of memory."""
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # a lower limit is in force
            resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    with io.TextIOWrapper(sys.stdout.buffer, "utf-8", newline="") as out:
        try:
            names, sheet = _choose(CalamineWorkbook.from_filelike(sys.stdin.buffer), wanted)
        except BaseException as error:  # a panic in Rust is no Exception
            print(json.dumps({"error": str(error).partition("\n")[0][:200]}), file=out)
            return
        print(json.dumps({"sheets": names, "chosen": sheet and sheet.name}), file=out)
        if sheet and sheet.start:
            margin = [""] * sheet.start[1]  # empty rows at the top are given, but not columns
            rows = (margin + [_text(cell) for cell in row] for row in sheet.iter_rows())
            csv.writer(out, lineterminator="\n").writerows(rows)


def _choose(book: CalamineWorkbook, wanted: str) -> tuple[list[str], CalamineSheet | None]:
    """The sheets' names, and the one with that name or position, or else the first table."""
    sheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    shown = [about.name for about in sheets if about.visible == SheetVisibleEnum.Visible]
    if not wanted:
        narrow = None
        for sheet in map(book.get_sheet_by_name, shown):
            if sheet.height > 1 and sheet.width > 1:
                return shown, sheet
            narrow = narrow or (sheet if sheet.height > 1 else None)
        return shown, narrow
    by_key = {str(place): name for place, name in enumerate(shown, 1)}
    by_key |= {about.name.strip().casefold(): about.name for about in sheets}
    name = by_key.get(wanted.strip().casefold())
    return shown, None if name is None else book.get_sheet_by_name(name)


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) <= _EXACT_FLOATS:
        return str(int(cell))
    if isinstance(cell, timedelta) and cell.days:  # within a day it prints as a clock time
        return str(cell.total_seconds())
    return " ".join(str(cell).splitlines())


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
