"""The names of byte orders, in a column of their own or inside the name of a type."""

import re
from collections.abc import Iterator

from fieldloom.modbus import Order
from fieldloom.register_lists._words import words

_WORDS_SWAPPED = (
    "sw|ws|swap(?:ped)?(?:words?)?|words?swap(?:ped)?|inverse|mixed(?:endian)?|midlittle(?:endian)?"
    "|(?:lsw|lsr|low?word)(?:first)?|lswmsw|lohi|lowhigh|wort(?:tausch|getauscht)"
)
_NAMES = {
    Order.CDAB: _WORDS_SWAPPED,
    Order.BADC: "sb|bs|swap(?:ped)?bytes?|bytes?swap(?:ped)?|midbig(?:endian)?|bytetausch",
    Order.ABCD: "be|big(?:endian)?|(?:msw|msr|msb|hi(?:gh)?(?:word|byte))(?:first)?|mswlsw|hilo"
    "|highlow|motorola|normal|standard|noswap",
    Order.DCBA: "le|little(?:endian)?|(?:lsb|low?byte)(?:first)?|intel|swapboth|wordbyte|byteword",
}
_PATTERNS = [(re.compile(names), order) for order, names in _NAMES.items()]
_LETTERS = {order.lower(): order for order in Order}
_FOUR_LETTERS = {
    Order.AB: Order.ABCD,
    Order.BA: Order.BADC,
    Order.ABCDEFGH: Order.ABCD,
    Order.GHEFCDAB: Order.CDAB,
    Order.BADCFEHG: Order.BADC,
    Order.HGFEDCBA: Order.DCBA,
}
_BY_SWAPS = {
    (False, False): Order.ABCD,
    (True, False): Order.CDAB,
    (False, True): Order.BADC,
    (True, True): Order.DCBA,
}


def parse_order(cell: str) -> Order | None:
    text = words(cell).replace(" ", "")
    if found := re.search(r"\b[A-H]{4}(?:[A-H]{4})?\b", cell):
        text = found[0].lower()  # Beside the letters, words add nothing.
    if order := _LETTERS.get(text):
        return _FOUR_LETTERS.get(order, order)
    return next((order for names, order in _PATTERNS if names.fullmatch(text)), None)


def split_order(text: str) -> Iterator[tuple[str, Order]]:
    """Each way of taking an order off the end or the start of a name such as floatsw."""
    for at in range(1, min(len(text), 40)):
        if order := parse_order(text[at:]):
            yield text[:at], order
        if order := parse_order(text[:at]):
            yield text[at:], order


def swaps_of(order: Order) -> tuple[bool, bool] | None:
    """Whether it swaps words, and whether bytes. None for the rarer orders of 64 bits."""
    return next((swaps for swaps, known in _BY_SWAPS.items() if known is order), None)


def order_of(*, words_swapped: bool, bytes_swapped: bool) -> Order:
    return _BY_SWAPS[words_swapped, bytes_swapped]
