"""Numbers to and from ASCII, for compiled callers."""

from hal.ascii.format import MOST_DIGITS
from hal.ascii.records import TemplateRecord
from hal.native.jit import compiled
from hal.serial.records import Bytes

NO_MATCH = -(2**62)

_MOST_DECIMAL, _MOST_HEXADECIMAL = MOST_DIGITS[10], MOST_DIGITS[16]
_PLUS, _MINUS, _POINT, _ZERO, _SPACE, _UPPER_A, _LOWER_A = b"+-.0 Aa"


@compiled
def compose(template: TemplateRecord, number: int, text: Bytes) -> int:
    """Write the template around `number` into `text`, and return its length."""
    size = _append(text, 0, template.head, template.head_size)
    if template.base == 16:
        number &= (1 << 4 * template.width) - 1
    if template.base:
        if number < 0:
            text[size] = _MINUS
            size += 1
        size = _append_digits(template, abs(number), text, size)
    return _append(text, size, template.tail, template.tail_size)


@compiled
def parse(template: TemplateRecord, text: Bytes, size: int) -> int:
    """The number in `text[:size]`, 0 if the template has none, or NO_MATCH."""
    place = _after(text, 0, size, template.head, template.head_size)
    number = 0
    if template.base and place >= 0:
        number, place = _number_at(template, text, place, size)
    if place >= 0:
        place = _after(text, place, size, template.tail, template.tail_size)
    if place < 0:
        return NO_MATCH
    while place < size and text[place] == _SPACE:
        place += 1
    return number if place == size or template.open_ended else NO_MATCH


@compiled
def _append(text: Bytes, size: int, part: Bytes, part_size: int) -> int:
    for index in range(part_size):
        text[size + index] = part[index]
    return size + part_size


@compiled
def _append_digits(template: TemplateRecord, number: int, text: Bytes, size: int) -> int:
    digits, rest = 0, number
    while rest or digits < max(template.width, template.decimals + 1):
        digits, rest = digits + 1, rest // template.base
    end = place = size + digits + (1 if template.decimals else 0)
    for index in range(digits):
        if index and index == template.decimals:
            place -= 1
            text[place] = _POINT
        place -= 1
        digit, number = number % template.base, number // template.base
        letter = _UPPER_A if template.upper_case else _LOWER_A
        text[place] = _ZERO + digit if digit < 10 else letter + digit - 10
    return end


@compiled
def _after(text: Bytes, place: int, size: int, part: Bytes, part_size: int) -> int:
    """Where `part` ends, if it stands at `place`; else -1."""
    if place + part_size > size:
        return -1
    for index in range(part_size):
        if text[place + index] != part[index]:
            return -1
    return place + part_size


@compiled
def _number_at(template: TemplateRecord, text: Bytes, place: int, size: int) -> tuple[int, int]:
    """The number and where it ends, which is -1 if there is none."""
    while place < size and text[place] == _SPACE:
        place += 1
    sign = 1
    if template.base == 10 and place < size and text[place] in (_PLUS, _MINUS):
        sign = -1 if text[place] == _MINUS else 1
        place += 1
    most = _MOST_DECIMAL if template.base == 10 else _MOST_HEXADECIMAL
    number, digits, whole_digits = 0, 0, 0
    while place < size and digits <= most:
        digit = _digit(text[place])
        if digit < template.base:
            number, digits = number * template.base + digit, digits + 1
        elif text[place] == _POINT and template.decimals and digits and not whole_digits:
            whole_digits = digits
        else:
            break
        place += 1
    if template.decimals:
        fits = whole_digits > 0 and digits - whole_digits == template.decimals
    else:
        fits = digits == template.width if template.width else digits > 0
    return sign * number, place if fits and digits <= most else -1


@compiled
def _digit(byte: int) -> int:
    """16 for a byte that is no digit in any base."""
    if _ZERO <= byte < _ZERO + 10:
        return byte - _ZERO
    if _UPPER_A <= byte < _UPPER_A + 6:
        return byte - _UPPER_A + 10
    return byte - _LOWER_A + 10 if _LOWER_A <= byte < _LOWER_A + 6 else 16
