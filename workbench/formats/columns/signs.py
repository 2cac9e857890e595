"""What text that we do not understand may be about.

A *sign* is a word that hints at a role, such as "bandwidth" in "Leased bandwidth". Nothing is ever read by a sign. It
only makes us ask.
"""

import re
from typing import Any

from workbench.errors import InputError
from workbench.formats.cells.prices import CURRENCY
from workbench.formats.cells.units import is_length, is_rate, is_time, unit_size
from workbench.formats.columns.titles import plain_text, words_of
from workbench.formats.reading import Reading, first_few

_SIGNS = {
    "capacity": r"\bcap(?!ex|it|tion)|[ck]apa[cz]|bandw|\bbw\b|\bspeed|throughput|bit ?rate",
    "p": r"fail(?!over|ed)|\bprob(?!e|lem)|avail(?!able)|reliab|outage|\bmt[bt][fr]|(up|down) ?time|repair"
    r"|\b(p|fit|sla|nines|cuts?|breaks|faults?|incidents?|ppm|(hours|hrs|min|minutes) (down|out|lost))\b",
    "demand": r"demand|traffic|\btm\b",
    "metric": r"metric|\b(igp|ospf|is ?is)\b",
}

# Titles of numbers that are none of those: measures of another kind, serial numbers, and whatever else a table holds.
MEASURE = re.compile(r"(?i)\b(len|dist(?!ri)|delay|latenc|rtt|cost|price|capex|opex|weight|km\b|ms\b)")
SERIAL = re.compile(r"(?i)^(#|unnamed.*)$|index\b|(\b|_)(id|key|no|nr|ref|seq|row)\W*$")
COUNT = re.compile(r"(?i)\b(ports|interfaces|members|circuits|count|quantity|qty)\b")
_OTHER = re.compile(
    r"\b(util|load|usage|year|date|colou?r|label|ecmp|betweenness|centrality|vlan|mtu|priority|latitude|longitude"
    r"|jitter|propagation|travel|packet|attenuation|amplifier|buffer|queue)"
    r"|\b(id|x|y|lat|lon|age|o?snr|ber|dbm?|power|fee|rent|eur|usd|gbp|miles)\b"
    r"|\b(hops?|hop count|area|asn|tier|region|zone|group|cluster|rank|customer)$"
)
RECURRING = re.compile(r"(?i)opex|\b(month|annual|year|leas|rent|fee|per\b)")  # of money
_MONEY = re.compile(r"(?i)price|capex|quote|budget|invest")
_OTHER_WAY = re.compile(
    r"\b(out|outbound|reverse|rev|return|back|backward|opposite|remote|far|peer|neighbou?r|dst|dest"
    r"|(up|down)(stream|link)|[rt]x|[bz])\b"
)


def signs(title: str) -> set[str]:
    """Those of capacity, p, demand and metric that a title's words hint at."""
    text = plain_text(title)
    return {role for role, sign in _SIGNS.items() if re.search(sign, text)}


def is_other(title: str) -> bool:
    """Whether a column's title is that of something such as a length, a price or a serial number."""
    words = words_of(title)
    is_measured = any(len(word) > 1 and (is_time(word) or is_length(word)) for word in words[1:])
    text = plain_text(title) or title
    return is_measured or any(kind.search(text) for kind in (MEASURE, SERIAL, _OTHER, CURRENCY))


def is_money(title: str) -> bool:
    """Whether a title is surely that of a price. A mere "cost" may be a metric."""
    return bool(_MONEY.search(title) or CURRENCY.search(title))


def is_other_way(title: str) -> bool:
    """Whether a title may speak of a link's or a demand's opposite direction."""
    return bool(_OTHER_WAY.search(plain_text(title)))


def stated(text: str) -> set[str]:
    """The roles to which a remark may give a value, as "All links are 99.99% available" does."""
    found = set()
    for line in text.split("\n"):
        has_share = re.search(r"\d ?%|\b0[.,]\d|\de-\d", line)
        if has_share and ("p" in signs(line) or "available" in line):
            found.add("p")
        has_rate = re.search(r"\d ?[MGT](b|E|\b)", line)
        if has_rate and re.search(r"(?i)\b(all|each|every) (link|circuit)|capacit", line):
            found.add("capacity")
    return found


def rate_units(text: str) -> list[str]:
    """The units of rates that a text states. The "100 Gbps" of a name is none, and nor is a lone letter."""
    words = words_of(text)
    found = []
    for before, word in zip(["", *words], words, strict=False):
        if not is_rate(word):
            continue
        is_spelt_out = len(word) > 2 and not word.endswith("E")  # "GbE" is a kind of port
        is_set_off = before == "in" or f"({word})" in text or f"[{word}]" in text
        follows_number = re.fullmatch(r"\d+", before) and not re.fullmatch(r"20[1-9]\d", before)
        if is_set_off or (is_spelt_out and not follows_number):
            found.append(word)
    return found


def stated_unit(caption: str, name: str, role: str, reading: Reading) -> str:
    """The unit that text above a table gives the capacity or the demand, as in "Traffic in Gbps"."""
    if reading.unit:
        return ""
    of_role: dict[Any, str] = {}  # by size, so that two spellings of a unit are one
    of_anything: dict[Any, str] = {}
    for clause in re.split(r"[\n,;]| and ", caption):
        units = {unit_size(word): word for word in rate_units(clause)}
        about = signs(clause) & {"capacity", "demand"}
        if role in about:
            of_role |= units
        elif not about:
            of_anything |= units
    found = list((of_role or of_anything).values())
    if not found:
        return ""
    if len(found) > 1:
        raise InputError(f"{name} speaks of {first_few(found)}; pass `unit`, or give the {role}'s unit in its header")
    reading.note("units", f"took {found[0]} from the heading of {name}")
    return found[0]
