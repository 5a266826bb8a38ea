"""The headers by which lists name their columns."""

import re
from functools import lru_cache

from fieldloom.register_lists._options import Role
from fieldloom.register_lists._words import words

_PARTS = {
    "ADDRESS": "add?r(ess?e?s?)? add direccion indirizzo endereco адрес(регистра)? 地址",
    "REGISTER": "reg(isters?|istre|istro)? регистр 寄存器",
    "NUMBER": "no nr num number nummer id index",
    "OF": """register reg point datapoint datenpunkt signal variablen? var param(eter)? tag field
        data item object value""",
    "KIND": """start(ing)? first base pdu proto[ck]oll? plc sps modicon logical physical relative
        absolute wire data point holding input coil parameter 起始""",
}

# Each word is a pattern for a whole header, in lower case and without spaces, accents and
# punctuation. Of two columns that could have a role, the one that is matched first gets it.
_HEADERS = [
    (Role.END, "{REGISTER}?(ende?|last|stop)({ADDRESS}|{REGISTER})* {ADDRESS}ende? to bis"),
    (Role.ADDRESS, "{KIND}*{REGISTER}?{KIND}?{ADDRESS}({KIND}|{NUMBER}|offset|von|from)?"),
    (Role.ADDRESS, "{KIND}*{REGISTER}({NUMBER}|start|offset)? coil{NUMBER}?"),
    (Role.ADDRESS, "start from von hex(adecimal)? de[cz](imal)? modicon modbus"),
    (Role.ADDRESS, "{ADDRESS}?offset"),
    (Role.BIT, "(start)?bit({NUMBER}|pos|position|offset|{ADDRESS})? bits 位"),
    (Role.FUNCTION, "(read|write|supported)?(fun[ck](tion)?s?(codes?)?|fc|fn|fcode) 功能码"),
    (Role.FUNCTION, "(fun[ck]tion(code)?|fc)(read|write|lesen|schreiben)"),
    (Role.TABLE, "table tabelle area bereich bank 寄存器类型"),
    (Role.TABLE, "({REGISTER}|object|memory|{ADDRESS}|input)(type?|art|area|table|kind|space)"),
    (Role.TYPE, "(data|daten|value|var|variable|d)(type?|format)"),
    (Role.TYPE, "数据类型 типданных typededonnees? tipodedatos?"),
    (Role.TYPE, "{OF}?type? tipo тип 类型"),
    (Role.TYPE, "{OF}?format encoding coding representation darstellung"),
    (Role.TABLE, "type? art"),
    (Role.SIGNED, "(is)?signed sign signedunsigned signedness vorzeichen"),
    (Role.LENGTH, "({OF}|daten|word|byte|bit)?(len|length|lae?nge|size|groe?sse|count|cnt|width)"),
    (
        Role.LENGTH,
        """({NUMBER}|anzahl|qty|quantity|count|size|length)?(of|der|in)?(contiguous)?(registers?)
        ({NUMBER}|anzahl|qty|quantity|count|size|length)?(of|der|in)?(regs|words?|worter?|worte)
        ({NUMBER}|anzahl|qty|quantity|count|size|length)?(of|der|in)?(bytes?|bits)
        {REGISTER}anzahl anzahl qty quantity 长度 寄存器个数 字节数?""",
    ),
    (
        Role.WORD_SWAP,
        """mixedendian words?swap(ped)? swap(ped)?(words?|registers?) (word|register)order
        wort(tausch|reihenfolge)""",
    ),
    (Role.BYTE_SWAP, "bytes?swap(ped)? swap(ped)?bytes? bytetausch"),
    (Role.ORDER, "byte(order|reihenfolge|folge) endian(n?ess)? order swap 字节序"),
    (
        Role.UNIT,
        r"""(eng|engineering|physical|data|value|si)?units?(ofmeasure(ment)?)? uom eu
        (mass)?einheit(en)? unite unidad unita 单位 едизм единиц\w*""",
    ),
    (Role.DIVISOR, "(scale|scaling)?(divisor|divider|divided?by|div|division(factor)?)"),
    (Role.DIVISOR, "teiler teilungsfaktor"),
    (
        Role.SCALE,
        """(scale|scaling|unit|value)?(multiplier|multiply(by)?|mult|multiplicationfactor)
        multiplikator resolution aufloe?sung lsb 分辨率""",
    ),
    (
        Role.SCALE,
        r"""(data|value|unit)?(scal(e|er|ing)|skalierungs?)(fa[ck]tor|value)?
        (conversion|umrechnungs|weight)?fa[ck]tor gain sf coefficient ratio weight gewichtung
        magnification echelle facteur escala 系数 倍率 增益 比例\w* множитель коэффициент""",
    ),
    (Role.DECIMALS, "({NUMBER}of)?(decimals|decimal(places?|points?|digits)|dp)"),
    (Role.DECIMALS, "(nach)?kommastellen dezimalstellen 小数位数?"),
    (Role.EXPONENT, "exponent exp powerof(ten|10) zehnerpotenz"),
    (Role.FORMULA, "transform(ation)? formula formel conversion umrechnung expression"),
    (Role.BIAS, "(value)?offset bias 偏移量?"),
    (
        Role.ACCESS,
        r"""(data|register)?access(type|mode|rights?)? r(ead)?o?(or)?r?w(rite)? permissions?
        zugriffs?(art|recht)? lesenschreiben acces acceso 读写\w* доступ""",
    ),
    (Role.WRITABLE, "(is|can)?writ(e|e?able)(access)? w settable editable"),
    (Role.WRITABLE, "(be)?schreibbar schreiben"),
    (Role.READ_ONLY, "(is)?readonly ro nurlesen schreibgeschutzt"),
    (Role.ACCESS, "mode attributes? property type? 属性"),
    (Role.MIN, "(range|value|eu)?(min(imum|imal)?|low(er)?limit)(value|wert)? untergrenze 最小值"),
    (Role.MAX, "(range|value|eu)?(max(imum|imal)?|(high|upper)limit)(value|wert)? obergrenze"),
    (Role.MAX, "最大值"),
    (
        Role.RANGE,
        r"""(value|data|setting|valid|allowed)?range(ofvalues)? limits minmax scope
        (werte|einstell)?bereich plage rango \w*范围 диапазон""",
    ),
    (Role.ENUM, "enum(eration)?s? (possible|allowed|valid)?values options states werte"),
    (Role.ENUM, "[ck]odierung"),
    (Role.NO_VALUE, "(nan|invalid|notimplemented)(value|wert)? novalue"),
    (Role.NAME, "name 名称"),
    (
        Role.NAME,
        r"""{OF}(name|bezeichnung) bezeichnung benennung nom nombre nome \w+名称? имя название
        наименование""",
    ),
    (Role.NAME, "tag variable parameters? signal point datapoint datenpunkt symbol label"),
    (Role.NAME, r"identifier kurzel 参数 параметр (?!file|device|sheet|group|type|unit)\w*name"),
    (Role.NAME, "{OF}?(description|descr?|beschreibung) designation descri[pz][ci]i?one? 描述"),
    (
        Role.NAME,
        """measurement measurand quantity messwert (mess)?grosse title item field contents? inhalt
        meaning bedeutung text fun[ck]tion register data value wert definition 内容 описание""",
    ),
    (Role.HELP, "({OF}|long)?(description|descr?|beschreibung) descri[pz][ci]i?one? 描述 описание"),
    (
        Role.HELP,
        """help notes? remarks? comments? details? info information explanation meaning bedeutung
        (be|an)merkung(en)? kommentar hinweise? erlauterung 备注 说明 примечание""",
    ),
]
_EITHER = {name: f"({'|'.join(patterns.split())})" for name, patterns in _PARTS.items()}
_PATTERNS = [
    (role, re.compile("|".join(patterns.format_map(_EITHER).split())))
    for role, patterns in _HEADERS
]
_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]")
_QUALIFIER = re.compile(
    r"\b(modbus|mb|rtu|tcp|in|hex|hexade[cz]imal|de[cz]|de[cz]imal|[01] based|(zero|one) based"
    r"|base [01]|[0-4]x+|[0134]0+1?)\b|^modbus"
)
_BY_LAST_WORD = (
    Role.ADDRESS,
    Role.TYPE,
    Role.UNIT,
    Role.SCALE,
    Role.DIVISOR,
    Role.ACCESS,
    Role.HELP,
)
_ABOUT_SOMETHING_ELSE = re.compile(
    r"\b(slave|device|unit|station|server|ip|bacnet|knx|full|power|scaled)\b "
)
# Half of an address is no address.
_ONE_BYTE = re.compile(r"\b(hi|lo|high|low) byte$")
_LONGEST = 80


@lru_cache(maxsize=4096)
def roles_of(parts: tuple[str, ...]) -> dict[Role, int]:
    """The roles that a header may mean, each with its rank. The lower, the surer."""
    spellings = [" ".join(parts), *reversed(parts)] if len(parts) > 1 else parts
    found: dict[Role, int] = {}
    for spelling in spellings:
        roles = _roles(spelling) if len(spelling) <= _LONGEST else {}
        # Below "Address" or "Register", "Hex" only qualifies, but "Name" is a column of its own.
        if not found or (Role.ADDRESS in found and Role.ADDRESS in roles):
            found |= {role: min(rank, found.get(role, rank)) for role, rank in roles.items()}
    if _ONE_BYTE.search(words(" ".join(parts))):
        return {}
    return found or _roles_by_last_word(" ".join(parts))


def _roles(title: str) -> dict[Role, int]:
    outside = words(_BRACKETS.sub(" ", title))
    counted = words(title.replace("#", " number "))
    for text in (
        words(title),
        counted,
        outside,
        _QUALIFIER.sub("", outside),
        _first_language(title),
    ):
        joined = text.replace(" ", "")
        ranked = [(role, rank) for rank, (role, p) in enumerate(_PATTERNS) if p.fullmatch(joined)]
        if ranked:
            return dict(reversed(ranked))
    return {}


def _roles_by_last_word(title: str) -> dict[Role, int]:
    """In a compound such as "dbus-unit", the last word says what it is. It ranks below all else."""
    outside = words(_BRACKETS.sub(" ", title))
    *before, last = outside.split() or [""]
    if not 0 < len(before) <= 3 or _ABOUT_SOMETHING_ELSE.search(outside):
        return {}
    roles = _roles(last)
    return {role: len(_PATTERNS) + roles[role] for role in _BY_LAST_WORD if role in roles}


def _first_language(title: str) -> str:
    """Of a header such as "Einheit / Unit"."""
    return words(re.split(r"[/\n]", title)[0])


def multiplies(title: str) -> bool:
    """Whether the header of a scale leaves no doubt that it is not a divisor."""
    return bool(re.search("mult|resolution|auflo|\\blsb\\b|分辨率|множитель", words(title)))


def says_hex(title: str) -> bool:
    return bool(re.search(r"hex|\b0x\b|十六进制", words(title))) and not says_decimal(title)


def says_decimal(title: str) -> bool:
    return bool(re.search(r"\bde[cz](imal)?\b|十进制", words(title)))
