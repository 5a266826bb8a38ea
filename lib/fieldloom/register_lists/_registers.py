"""From the rows of a listing to what a description says about each."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from fieldloom.files import quoted
from fieldloom.modbus import DataType, Field, FieldError
from fieldloom.register_lists._access import Access, parse_access
from fieldloom.register_lists._enums import parse_enum
from fieldloom.register_lists._figures import Figures
from fieldloom.register_lists._header_names import roles_of
from fieldloom.register_lists._limits import Limits, Ranges
from fieldloom.register_lists._listings import Line, Listing
from fieldloom.register_lists._locating import Located
from fieldloom.register_lists._names import is_reserved, plain_text
from fieldloom.register_lists._options import Options, Role
from fieldloom.register_lists._remarks import Place, Remarks, UnusableRowError
from fieldloom.register_lists._scales import Scales, is_unit
from fieldloom.register_lists._shapes import Shape, Shapes
from fieldloom.register_lists._words import is_nothing, yes_or_no


@dataclass(frozen=True, slots=True)
class Register:
    place: Place
    number: int
    """Its address, as the list counts."""
    field: Field
    """Its name is still the list's text."""
    writable: bool
    limits: Limits
    help: str
    repeat: int = 1
    label: str = ""


class RegisterReader:
    def __init__(
        self,
        listing: Listing,
        rows: list[Located],
        separator: str,
        options: Options,
        remarks: Remarks,
    ) -> None:
        self._columns = listing.columns
        self._remarks = remarks
        self._figures = Figures(listing, separator, options.decimal, remarks)
        widths = Counter(len(line.row.cells) for line in listing.lines)
        width = len(self._columns.header.columns)
        self._width = width if separator == "," and widths[width] else None
        shapes = Shapes(listing, rows, options, remarks)
        self._shaped: list[tuple[Located, Shape]] = []
        for row in rows:
            try:
                self._check(row.line)
                self._shaped.append((row, shapes.of(row)))
            except UnusableRowError as error:
                remarks.leave_out(row.line.place, str(error))
        lines = [(row.line, shape) for row, shape in self._shaped]
        self._scales = Scales(listing, lines, self._figures, remarks)
        self._ranges = Ranges(self._columns, self._figures, remarks, raw=options.raw_limits)

    def registers(self) -> Iterator[Register]:
        for row, shape in self._shaped:
            try:
                yield self._register(row, shape)
            except (UnusableRowError, FieldError) as error:
                self._remarks.leave_out(row.line.place, str(error))

    def _check(self, line: Line) -> None:
        if is_reserved(self._name(line)):
            raise UnusableRowError("it is reserved")
        if Role.NAME in self._columns and sum(map(bool, line.row.cells)) == 1:
            raise UnusableRowError("it holds nothing but an address")
        if self._width and len(line.row.cells) > self._width:
            problem = "it has more cells than the header: put quotes around any that holds a comma"
            in_prose = self._width - 1 in self._columns.roles.get(Role.HELP, ())
            # A decimal comma would have left a bare number in the unit or in the prose.
            after = (self._columns.cell(line.row, Role.UNIT), line.row.cell(self._width - 1))
            if not in_prose or any(cell.isdigit() for cell in after):
                raise UnusableRowError(problem)
            self._remarks.warn(line.place, problem)

    def _name(self, line: Line) -> str:
        names = self._columns.cells(line.row, Role.NAME)
        spoken = (name for name in names if not is_nothing(name) or is_reserved(name))
        return next(spoken, "")

    def _register(self, row: Located, shape: Shape) -> Register:
        line = row.line
        scale, bias, unit = self._scales.of(line, shape)
        bit, bit_count = shape.bits or (None, 1)
        field = Field(
            self._name(line),
            row.table,
            row.offset,
            shape.type,
            order=shape.order,
            length=shape.length,
            bit=bit,
            bit_count=bit_count,
            scale=float(scale),
            bias=float(bias),
            no_value=self._no_value(line, shape),
            unit=plain_text(unit, 64),
        )
        limits = self._ranges.of(line, shape, scale, bias)
        prose = self._prose(line, field.name)
        if not shape.flags and (labelled := _with_enum(field, prose, limits)):
            field, source = labelled
            limits = None, None
            prose = [text for text in prose if text != source or not text[0].isdigit()]
        elif limits != (None, None):
            prose = [text for text in prose if text != self._columns.cell(line.row, Role.ENUM)]
        help_text = plain_text("\n".join(prose), 4000, lines=True)
        writable = self._writable(row)
        return Register(
            line.place, row.address.number, field, writable, limits, help_text, shape.repeat
        )

    def _prose(self, line: Line, name: str) -> list[str]:
        unit, span = (self._columns.cell(line.row, role) for role in (Role.UNIT, Role.RANGE))
        texts = [
            self._columns.cell(line.row, Role.ENUM),
            "" if is_unit(unit) else unit,
            "" if is_unit(span) else span,
            *self._columns.cells(line.row, Role.HELP),
        ]
        titled = [at for at, parts in enumerate(self._columns.header.columns) if parts]
        if titled and titled[-1] in self._columns.roles.get(Role.HELP, ()):
            texts += line.row.cells[titled[-1] + 1 :]
        return [text for text in dict.fromkeys(texts) if text != name and not is_nothing(text)]

    def _no_value(self, line: Line, shape: Shape) -> tuple[int | float, ...]:
        cell = self._columns.cell(line.row, Role.NO_VALUE)
        if is_nothing(cell) or cell.lower() == "nan" or not shape.type.is_number:
            return ()
        code = self._figures.read_with_hex(cell.replace(" ", ""))
        if code is None:
            raise UnusableRowError(f"the code for no value, {quoted(cell)}, is not a number")
        is_pattern = "x" in cell.lower() or cell.lower().endswith("h")
        is_float = (shape.type.is_float and not is_pattern) or code.denominator != 1
        return (float(code) if is_float else int(code),)

    def _writable(self, row: Located) -> bool:
        """Only where the list says so, and nothing in it says otherwise."""
        said: list[Access] = []
        for role in (Role.ACCESS, Role.WRITABLE, Role.READ_ONLY):
            cell = self._columns.cell(row.line.row, role)
            if role in self._columns and not (role is Role.READ_ONLY and is_nothing(cell)):
                said.append(self._access(cell, role))
        if Access.READ in said or not (said or row.written):
            return False
        if not row.table.writable:
            self._remarks.warn(row.line.place, f"read-only, as all of the {row.table} table is")
            return False
        if Access.WRITE in said and Role.ACCESS in self._columns:
            self._remarks.warn(row.line.place, "write-only in the list, but it will be read too")
        return True

    def _access(self, cell: str, role: Role) -> Access:
        if access := parse_access(cell):
            return access
        title = quoted(self._columns.title(role))
        answer = yes_or_no(cell)
        if role is Role.ACCESS:
            # What yes means is for the header to say, even where the user named the column.
            meant = roles_of((self._columns.title(role),))
            role = next((r for r in (Role.WRITABLE, Role.READ_ONLY) if r in meant), role)
        if answer is not None and role is not Role.ACCESS:
            return Access.BOTH if answer == (role is Role.WRITABLE) else Access.READ
        if not is_nothing(cell):
            advice = "" if answer is None else f"; if not, give --column writable={title}"
            self._remarks.assume(f"{quoted(cell)} under {title} is read-only{advice}")
        return Access.READ


def _with_enum(field: Field, prose: list[str], limits: Limits) -> tuple[Field, str] | None:
    """Beside a unit or a wider range, codes are only the special values of a quantity."""
    if field.unit or field.scaled or field.type is DataType.BOOL:
        return None
    for text in prose:
        if labels := parse_enum(text):
            lowest, highest = (limit or Fraction(0) for limit in limits)
            if highest - lowest > 2 * len(labels) and highest != 255:
                return None
            enum = tuple((code, plain_text(label, 128)) for code, label in labels.items())
            try:
                return replace(field, enum=enum), text
            except FieldError:
                return None
    return None
