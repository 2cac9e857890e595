"""The units that numbers come in: of rates, times, lengths and shares."""

import re


def _by_word(sizes: dict[str, float]) -> dict[str, float]:
    """From several words in a key to one."""
    return {word: size for words, size in sizes.items() for word in words.split()}


HOURS = _by_word(
    {
        "s sec secs second seconds": 1 / 3600,
        "min mins minute minutes": 1 / 60,
        "h hr hrs hour hours": 1.0,
        "d day days": 24.0,
        "wk week weeks": 168.0,
        "mo month months": 730.0,
        "y yr yrs year years": 8760.0,
    }
)
KILOMETRES = _by_word({"km kms kilometres kilometers": 1.0, "m metres meters": 1e-3, "mi mile miles": 1.609344})
FRACTION = "fraction"  # a share that is already divided, such as a spreadsheet's cell that is only shown in per cent
PARTS = {"%": 100, "percent": 100, "pct": 100, "‰": 1000, "ppm": 10**6, FRACTION: 1}

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_BITS = re.compile(
    r"(?i)([kmgt]?)(?:ilo|ega|iga|era)?(?:bps|b/s(?:ec)?|bits?(?:/s|/sec|ps|persec)?)"  # Gbps, megabit/s
    r"|([kmgt])b?"  # G, Mb
    r"|(g)(?:b?e|igs?)"  # GE, gig
)
_BYTES = re.compile(r"[kKMGT]i?B(?:ps|/s|/sec)?|B(?:ps|/s)|(?i:(?:[kmgt]|kilo|mega|giga|tera)?bytes?(?:/s|persec)?)")


class Quantity(float):
    """A number whose cell shows a unit."""

    unit: str

    def __new__(cls, value: float, unit: str) -> "Quantity":
        quantity = super().__new__(cls, value)
        quantity.unit = unit
        return quantity


def unit_size(text: str) -> float | None:
    """The bit/s in a unit such as ``Gbps``. None if it is no such unit, as with the bytes of ``GB/s``."""
    match = _BITS.fullmatch(text)
    if not match or _BYTES.fullmatch(text):
        return None
    prefix = match[1] or match[2] or match[3] or ""
    return _PREFIXES[prefix.lower()]


def unit_name(size: float) -> str:
    """Undoes ``unit_size``, as in ``Gbit/s``."""
    prefix = next(prefix for prefix, value in _PREFIXES.items() if value == size)
    return f"{prefix if prefix == 'k' else prefix.upper()}bit/s"


def is_rate(text: str) -> bool:
    """Whether a word is a unit of capacity. Bytes count, so that they are refused and not overlooked."""
    return bool(_BITS.fullmatch(text) or _BYTES.fullmatch(text))


def is_time(text: str) -> bool:
    """Whether a word is a unit such as ``h``."""
    return text.lower() in HOURS


def is_length(text: str) -> bool:
    """Whether a word is a unit such as ``km``."""
    return text.lower() in KILOMETRES


def is_share(text: str) -> bool:
    """Whether a word is a unit such as ``%``."""
    return text.lower() in PARTS


def is_unit(text: str) -> bool:
    """Whether a word is a unit of any of these kinds."""
    return is_rate(text) or is_time(text) or is_length(text) or is_share(text)
