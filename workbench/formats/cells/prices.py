"""Prices as people write them: ``$9.5k``, ``12.000 €``, ``EUR 1,2 Mio`` or a bare number."""

import re
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import InputError
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import decimal_marks, has_two_readings

CURRENCY_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR"}
CURRENCY_CODES = "USD EUR GBP JPY INR CHF CAD AUD NZD CNY SEK NOK DKK PLN CZK HUF BRL MXN ZAR SGD HKD KRW"
CURRENCY = re.compile(
    rf"(?i)(?:US)?[{''.join(CURRENCY_SIGNS)}]|(?:(?<![a-z])|(?<=[km]))(?:{CURRENCY_CODES.replace(' ', '|')})(?![a-z])"
)
_FACTORS = {"k": 10**3, "thousand": 10**3, "m": 10**6, "mn": 10**6, "mio": 10**6, "million": 10**6, "bn": 10**9}
_FACTOR = re.compile(rf"(?i)(?<![a-z])({'|'.join(_FACTORS)})s?\.?(?![a-z])")
_WITH_DECIMAL_POINT = {"USD", "GBP"}


class Money(float):
    """A number whose cell in a workbook shows a currency."""

    currency: str

    def __new__(cls, value: float, currency: str) -> "Money":
        money = super().__new__(cls, value)
        money.currency = currency
        return money


class _Price(NamedTuple):
    amount: Any  # the cell without the other two
    currency: str
    factor: int


def currency_in(text: Any) -> str:
    """The code of the currency that a cell or a title names, or nothing."""
    if isinstance(text, Money):
        return text.currency
    found = CURRENCY.search(str(text))
    if found is None:
        return ""
    return CURRENCY_SIGNS.get(found[0][-1], found[0].upper())


def is_unit_of_money(text: str) -> bool:
    """Whether text is only a currency, a factor such as ``k``, or both."""
    return bool(text) and not _split(text).amount


def prices(column: Column, decimal: str | None) -> np.ndarray:
    """The costs in a column, which must all be in one currency. ``decimal`` is the argument."""
    title = _split(column.title)
    found = [_split(cell) for cell in column.cells]
    currency = title.currency
    for row, price in enumerate(found):
        stated = price.currency or currency_in(column.unit_of(row))
        if stated and currency and stated != currency:
            raise InputError(f"{column.place(row)}: the cost is in {stated}, but others are in {currency}")
        if price.factor > 1 and title.factor > 1:
            cause = f"both {column.title!r} and {column.cells[row]!r} multiply the cost"
            raise InputError(f"{column.place(row)}: {cause}; write the factor in only one of them")
        currency = currency or stated

    mark = decimal or _decimal_mark(found, currency, title.factor, column.mark)
    amounts = replace(column, cells=[price.amount for price in found], mark=mark, units=()).numbers("the cost", 0)
    exact = (Decimal(repr(amount)) * price.factor for amount, price in zip(amounts.tolist(), found, strict=True))
    return np.array([float(cost) for cost in exact])


def _split(cell: Any) -> _Price:
    if not isinstance(cell, str):
        return _Price(cell, currency_in(cell), 1)
    amount = CURRENCY.sub(" ", cell, count=1)
    factor = _FACTOR.search(amount)
    amount = _FACTOR.sub(" ", amount, count=1).strip().removesuffix(",-").removesuffix(".-")
    return _Price(amount, currency_in(cell), _FACTORS[factor[1].lower()] if factor else 1)


def _decimal_mark(found: list[_Price], currency: str, title_factor: int, table_mark: str | None) -> str | None:
    """What decides a price such as ``12.000``, or None if nothing does.

    Money seldom has three decimals, so the table's own mark will not do where it would give it three.
    """
    proven = decimal_marks(price.amount for price in found)
    if proven:
        return proven.pop() if len(proven) == 1 else None
    mark = table_mark
    if currency in _WITH_DECIMAL_POINT and any(price.currency for price in found):
        mark = "."
    plain = [price.amount for price in found if price.factor == 1]
    gets_decimals = mark is not None and any(has_two_readings(amount) and mark in amount for amount in plain)
    has_hundreds = any(re.fullmatch(r"\d{3}", str(amount)) for amount in plain)
    if gets_decimals and (has_hundreds or (currency and title_factor == 1)):
        return None
    return mark
