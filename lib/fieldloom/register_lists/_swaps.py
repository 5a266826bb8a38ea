"""The byte order of each row, from its type's name, the columns about swaps, or the user."""

from fieldloom.files import quoted
from fieldloom.modbus import DataType, Order
from fieldloom.register_lists._columns import Columns
from fieldloom.register_lists._header_names import roles_of
from fieldloom.register_lists._locating import Located
from fieldloom.register_lists._options import Role
from fieldloom.register_lists._orders import order_of, parse_order, swaps_of
from fieldloom.register_lists._remarks import Remarks, UnusableRowError
from fieldloom.register_lists._words import flag, is_nothing, words, yes_or_no


class ByteOrders:
    def __init__(self, columns: Columns, given: Order | None, remarks: Remarks) -> None:
        self._columns = columns
        self._given = given
        self._remarks = remarks

    def of(self, row: Located, in_type: Order | None, data_type: DataType) -> Order:
        cell = self._columns.cell(row.line.row, Role.ORDER)
        order = in_type if is_nothing(cell) else self._named_order(cell)
        word_swap, byte_swap = (self._swap(row, role) for role in (Role.WORD_SWAP, Role.BYTE_SWAP))
        if order is None and word_swap is None and byte_swap is None:
            order = self._given
            if order is None and data_type.size > 2:
                self._remarks.assume(
                    "where the list gives no byte order, the high word comes first (ABCD), "
                    "not the low word (CDAB); if not, give --order"
                )
        order = order or Order.ABCD
        swaps = swaps_of(order)
        if swaps is None:
            return order
        words_swapped = swaps[0] if word_swap is None else word_swap
        bytes_swapped = swaps[1] if byte_swap is None else byte_swap
        if in_type and not (word_swap or byte_swap) and is_nothing(cell):
            words_swapped, bytes_swapped = swaps
        return order_of(
            words_swapped=words_swapped and data_type.size > 2, bytes_swapped=bytes_swapped
        )

    def _named_order(self, cell: str) -> Order:
        answer = yes_or_no(cell)
        title = self._columns.title(Role.ORDER)
        if answer is not None and (words(title) == "swap" or Role.WORD_SWAP in roles_of((title,))):
            return Order.CDAB if answer else Order.ABCD
        swapped = {"word": Order.CDAB, "byte": Order.BADC}.get(words(cell))
        order = swapped or parse_order(cell)
        if order is None:
            raise UnusableRowError(f"{quoted(cell)} is not a byte order such as ABCD or CDAB")
        if (
            order is Order.DCBA
            and "DCBA" not in cell.upper()
            and Role.WORD_SWAP not in self._columns
        ):
            self._remarks.assume(
                f"{quoted(cell)} reverses all bytes (DCBA), not only the words (CDAB); if not, "
                f"give --column word-swap={quoted(title)}"
            )
        return order

    def _swap(self, row: Located, role: Role) -> bool | None:
        cell = self._columns.cell(row.line.row, role)
        if is_nothing(cell):
            return None
        order = parse_order(cell)
        return flag(cell, role) if order is None else order is not Order.ABCD
