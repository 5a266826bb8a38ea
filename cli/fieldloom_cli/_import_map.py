"""`fieldloom import-map`."""

import re
import sys
from collections.abc import Iterable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from fieldloom.register_lists import Role

_Choice = TypeVar("_Choice", bound=StrEnum)


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def import_map(
    file: Annotated[str, typer.Argument(metavar="FILE")],
    numbering: Annotated[
        str | None,
        _option("wire|one-based|modicon", "The first register is 0, 1, or 30001 and 40001."),
    ] = None,
    table: Annotated[
        str | None,
        _option("TABLE", "holding, input, coil or discrete, for rows that name none.", "--table"),
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            "ROLE=HEADER",
            "The column that has a role, such as name, address, type, unit, scale or divisor. "
            "HEADER may be a number from 1, or empty for no column. Can be repeated.",
        ),
    ] = None,
    bool_table: Annotated[
        str | None, _option("TABLE", "The table of bools that name no table and no bit.")
    ] = None,
    data_type: Annotated[
        str | None, _option("TYPE", "The type of rows that name none.", "--type")
    ] = None,
    order: Annotated[
        str | None, _option("ABCD|CDAB|BADC|DCBA", "The byte order of rows that name none.")
    ] = None,
    lengths: Annotated[
        str | None, _option("registers|bytes", "What lengths count, also in string[6].")
    ] = None,
    raw_limits: Annotated[
        bool, typer.Option("--raw-limits", help="Limits are numbers before scaling.")
    ] = False,
    decimal: Annotated[str | None, _option("point|comma", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The code page, such as cp1252.")] = None,
    sheet: Annotated[list[str] | None, _option("NAME", "Only this sheet. Can be repeated.")] = None,
    rows: Annotated[str | None, _option("FIRST-LAST", "Only the rows with these numbers.")] = None,
    model: Annotated[str | None, _option("NAME", "The model, if not the file's name.")] = None,
) -> None:
    """Print a device description made from a list of Modbus registers: CSV, TSV or XLSX.

    Rows that cannot be used, and all that was assumed, are listed on standard error.
    """
    from fieldloom.modbus import Order, Table
    from fieldloom.register_lists import Lengths, Numbering, Options, import_register_list
    from fieldloom.tables import DecimalMark

    options = Options(
        numbering=_choice("--numbering", numbering, Numbering),
        table=_choice("--table", table, Table),
        columns=_columns(column or []),
        bool_table=_choice("--bool-table", bool_table, Table),
        type=data_type,
        order=_choice("--order", order, [known for known in Order if len(known) == 4]),
        lengths=_choice("--lengths", lengths, Lengths),
        raw_limits=raw_limits,
        decimal=_choice("--decimal", decimal, DecimalMark),
        encoding=encoding,
        sheets=tuple(sheet or ()),
        rows=None if rows is None else _rows(rows),
        model=model,
    )
    imported = import_register_list(file, options)
    # A description is UTF-8 in every locale.
    sys.stdout.buffer.write(imported.text.encode())
    sys.stdout.flush()
    for remark in imported.remarks:
        print(remark, file=sys.stderr)


def _choice(flag: str, typed: str | None, choices: Iterable[_Choice]) -> _Choice | None:
    from fieldloom.files import expected_one_of

    if typed is None:
        return None
    valid = {choice.value: choice for choice in choices}
    for word, choice in valid.items():
        if word.lower() == typed.strip().lower().replace("_", "-"):
            return choice
    raise typer.BadParameter(expected_one_of(typed, valid), param_hint=flag)


def _columns(pairs: list[str]) -> "dict[Role, str]":
    from fieldloom.register_lists import Role

    columns: dict[Role, str] = {}
    for pair in pairs:
        typed, equals, header = pair.partition("=")
        role = _choice("--column", typed, Role) if equals else None
        if role is None:
            problem = "expected ROLE=HEADER, such as address=Register"
            raise typer.BadParameter(problem, param_hint="--column")
        if columns.setdefault(role, header.strip()) != header.strip():
            raise typer.BadParameter(f"the role {role} is given twice", param_hint="--column")
    if columns.get(Role.SCALE) and columns[Role.SCALE] == columns.get(Role.DIVISOR):
        raise typer.BadParameter("one column cannot be scale and divisor", param_hint="--column")
    return columns


def _rows(typed: str) -> range:
    found = re.fullmatch(r"([0-9]{1,9})-([0-9]{0,9})", typed.strip())
    rows = range(int(found[1]), int(found[2] or sys.maxsize - 1) + 1) if found else range(0)
    if not rows:
        raise typer.BadParameter("expected rows such as 10-250, or 2002-", param_hint="--rows")
    return rows
