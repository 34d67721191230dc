"""Writing a table to a workbook: numbers as numbers, and text as text."""

from __future__ import annotations

import math
import os
import re
from pathlib import PurePath
from typing import Any

import pandas as pd

from bigsframe.display import escape
from bigsframe.errors import BigsError, check_option, is_number, plain, require_extra

Cell = tuple[Any, str | None]  # a value and its number format; "bold" for a heading

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SHEET_NAME = re.compile(r"(?!')[^\[\]:*?/\\\x00-\x1f\ud800-\udfff\ufffe\uffff]{1,31}(?<!')")
_WIDEST = 45
_LONGEST = 32_767


def write(rows: list[list[Cell]], target: Any, sheet_name: str) -> None:
    if not isinstance(sheet_name, str) or not _SHEET_NAME.fullmatch(sheet_name):
        raise BigsError(
            "Expected a sheet name of 1 to 31 characters, with no control character, none of "
            f"[]:*?/\\ and no apostrophe at either end; found {sheet_name!r}."
        )
    if sheet_name.casefold() == "history":
        raise BigsError(
            f"Expected a sheet name that Excel allows; found {sheet_name!r}, which it keeps for "
            "itself. Pass another sheet_name=."
        )
    if not isinstance(target, pd.ExcelWriter):
        if not isinstance(target, str | os.PathLike) and not hasattr(target, "write"):
            raise BigsError(
                "Expected path_or_writer to be a file name, an open file or a pandas.ExcelWriter; "
                f"found {type(target).__name__}."
            )
        if isinstance(target, str | PurePath) and PurePath(target).suffix.lower() != ".xlsx":
            raise BigsError(f"Expected a file name that ends in .xlsx; found {str(target)!r}.")
        require_extra("openpyxl", "Excel files need", "excel")
        with pd.ExcelWriter(target, engine="openpyxl") as writer:
            return write(rows, writer, sheet_name)
    check_option("the writer's engine", target.engine, ["openpyxl", "xlsxwriter"])
    if sheet_name.casefold() in map(str.casefold, target.sheets):
        raise BigsError(f"Expected a new sheet; found {sheet_name!r} already. Pass sheet_name=.")
    cells = [
        (r, c, _value(value), style)
        for r, row in enumerate(rows)
        for c, (value, style) in enumerate(row)
    ]
    widths: dict[int, int] = {}
    for row, column, value, _ in cells:
        if len(rows[row]) > 1:  # a title or a note runs on into the empty cells beside it
            is_fitted = isinstance(value, str) and (column == 0 or len(rows[row]) > 2)
            shown = len(value) + 2 if is_fitted else 12
            widths[column] = min(max(widths.get(column, 12), shown), _WIDEST)
    put = _with_openpyxl if target.engine == "openpyxl" else _with_xlsxwriter
    return put(target.book, sheet_name, [cell for cell in cells if cell[2] is not None], widths)


def _value(value: Any) -> Any:
    value = plain(value)
    if is_number(value):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is not None and len(str(value)) > _LONGEST:
        raise BigsError(
            f"Expected at most {_LONGEST:,} characters in a cell, which is all that Excel holds; "
            f"found {len(str(value)):,} in {value!r:.40}. Shorten it."
        )
    return None if value is None else _CONTROL.sub(" ", escape.text(value)) or None


def _with_openpyxl(book: Any, name: str, cells: list[Any], widths: dict[int, int]) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(name)
    for row, column, value, style in cells:
        cell = sheet.cell(row + 1, column + 1, value)
        if isinstance(value, str):
            cell.data_type = "s"  # or text that starts with = would be a formula
        if style == "bold":
            cell.font = Font(bold=True)
        elif style:
            cell.number_format = style
    for column, width in widths.items():
        sheet.column_dimensions[get_column_letter(column + 1)].width = width


def _with_xlsxwriter(book: Any, name: str, cells: list[Any], widths: dict[int, int]) -> None:
    sheet = book.add_worksheet(name)
    for row, column, value, style in cells:
        options = {"bold": True} if style == "bold" else {"num_format": style}
        look = book.add_format(options) if style else None
        put = sheet.write_string if isinstance(value, str) else sheet.write_number
        put(row, column, value, look)
    for column, width in widths.items():
        sheet.set_column(column, column, width)
