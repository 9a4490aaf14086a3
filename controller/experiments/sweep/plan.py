"""From a grid and tolerances to the list of cases. All chance is spent here, before any run."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, get_args

import numpy as np
from pydantic import BaseModel

from controller.config.load import load_config
from controller.config.model import Config
from controller.support.arguments import Quantity, plain, quantity, whole
from controller.support.errors import InputError
from hal.units import si_unit

MOST_CASES = 100_000

# A list of values, or text: "1kg,2kg", "1kg..4kg:7", "0.5x..2x:7:log".
Grid: TypeAlias = Mapping[str, Iterable[Any] | str]
# Either side of the config's value, as "10%" or "0.2 kg"; or between ends, as "1kg..4kg" or a pair.
Tolerances: TypeAlias = Mapping[str, Quantity | tuple[Quantity, Quantity]]

_RANGE = re.compile(r"(.+?)\.\.(.+?):\s*(\d{1,9})\s*(:\s*log)?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Key:
    """A config key, and what it takes to read its values."""

    name: str
    kind: str | None  # of quantity; None for a choice, a switch or a block
    is_whole: bool
    nominal: float | None

    @property
    def unit(self) -> str:
        return si_unit(self.kind) if self.kind else ""

    def value(self, given: Any) -> Any:
        """In SI units, if the key takes a number. `2x` is twice the config's own value."""
        given = plain(given)
        if self.kind is None or given is None or isinstance(given, list | tuple | dict):
            return given
        if isinstance(given, str) and given.rstrip().endswith(("x", "×")):
            return self.fitted(self.base() * quantity(self.name, given.rstrip()[:-1], "number"))
        number = quantity(self.name, given, self.kind)
        return int(number) if self.is_whole and number.is_integer() else number

    def base(self) -> float:
        if not self.nominal:
            raise InputError(
                f"{self.name} is {'not set' if self.nominal is None else 'zero'} in the config, "
                "so nothing can be relative to it",
                "set it, or give the values themselves, as LOW..HIGH",
            )
        return self.nominal

    def fitted(self, number: float) -> float:
        return round(number) if self.is_whole else float(f"{number:.12g}")

    def ends(self, low: Any, high: Any) -> tuple[float, float]:
        ends = self.value(low), self.value(high)
        if self.kind is None or not all(isinstance(end, int | float) for end in ends):
            raise InputError(f"{self.name} has no range", "list its values in a grid, as A,B,C")
        return ends


def plan_cases(
    config: Config, grid: Grid, tolerances: Tolerances, samples: int, seed: int
) -> tuple[list[Key], list[dict[str, Any]]]:
    """Every point of the grid gets the same draws, so that the points can be compared."""
    names = [*grid, *tolerances]
    if not names:
        raise InputError("nothing is varied", "add --vary KEY=A,B,C or --tolerance KEY=10%")
    for first, second in itertools.permutations(names, 2):
        if f"{second}.".startswith(f"{first}."):
            raise InputError(f"{second} is varied twice", "give each key once")
    keys = {name: _look_up(config, name) for name in names}
    axes = [_grid_values(keys[name], values) for name, values in grid.items()]
    samples = whole("samples", samples, 1, MOST_CASES) if tolerances else 1
    seed = whole("seed", seed, 0, 2**63 - 1)
    count = samples * math.prod(map(len, axes))
    if count > MOST_CASES:
        raise InputError(
            f"{count:,} cases are more than the limit of {MOST_CASES:,}", "use fewer values"
        )
    draws = [_draws(keys[name], plain(width), samples, seed) for name, width in tolerances.items()]
    cases = [
        dict(zip(names, [*point, *(drawn[sample] for drawn in draws)], strict=True))
        for point in itertools.product(*axes)
        for sample in range(samples)
    ]
    return list(keys.values()), cases


def _grid_values(key: Key, given: Iterable[Any] | str) -> list[Any]:
    if isinstance(given, str) and ".." in given:
        return _spaced(key, given)
    if isinstance(given, str):
        from controller.config.document import parse

        given = parse(f"[{given}]", key.name).plain()
    values = list(itertools.islice(given, MOST_CASES + 1)) if isinstance(given, Iterable) else []
    if not values:
        raise InputError(f"{key.name} has no values", "list them, as A,B,C")
    return [key.value(value) for value in values]


def _spaced(key: Key, text: str) -> list[float]:
    match = _RANGE.fullmatch(text) if len(text) < 300 else None
    if not match:
        raise InputError(
            f"{key.name} = {text[:60]!r} is not a range", "write LOW..HIGH:COUNT, or add :log to it"
        )
    low, high = key.ends(match[1], match[2])
    count = whole(f"the count of {key.name}", int(match[3]), 2, MOST_CASES)
    if match[4] and (low * high <= 0):
        raise InputError(f"{key.name} = {text!r} reaches zero", "drop :log, or move that end")
    values = (np.geomspace if match[4] else np.linspace)(low, high, count)
    return list(dict.fromkeys(map(key.fitted, values.tolist())))


def _draws(key: Key, given: Any, samples: int, seed: int) -> list[float]:
    if isinstance(given, str) and ".." in given:
        given = given.split("..", 1)
    if isinstance(given, list | tuple) and len(given) == 2:
        low, high = sorted(key.ends(*given))
    else:
        given = given.strip().removeprefix("±") if isinstance(given, str) else given
        if isinstance(given, str) and given.endswith("%"):
            width = key.base() * quantity(key.name, given, "percentage") / 100
        else:
            width = key.ends(given, given)[0]
        centre = key.base() if key.nominal is None else key.nominal
        low, high = centre - abs(width), centre + abs(width)
    if not math.isfinite(high - low):
        raise InputError(f"the tolerance of {key.name} is too wide", "check its unit")
    # A stream for each key, so that adding a key or more samples leaves the other draws alone.
    shares = np.random.default_rng([seed, *key.name.encode()]).random(samples)
    if key.is_whole:
        low, high = round(low) - 0.499, round(high) + 0.499
    return [key.fitted(low + share * (high - low)) for share in shares.tolist()]


def _look_up(config: Config, name: str) -> Key:
    block: Any = config.model_copy(update={"sim": config.simulation})
    model: Any = Config
    found: list[Any] = []
    for part in name.split("."):
        field = model.model_fields.get(part) if model else None
        if field is None:
            raise _unknown(config, name)
        found = [*_nested(field.annotation), *field.metadata]
        block = getattr(block, part, None)
        models = (item for item in found if isinstance(item, type) and issubclass(item, BaseModel))
        model = type(block) if isinstance(block, BaseModel) else next(models, None)
    kinds = (getattr(getattr(item, "func", None), "keywords", {}).get("kind") for item in found)
    is_whole = any(item is int for item in found)
    if isinstance(block, tuple) and len(block) == 2 and model is None and block[0] == -block[1]:
        block = block[1]  # a limit that is the same both ways
    nominal = block if isinstance(block, int | float) else None
    return Key(name, next(filter(None, kinds), "number" if is_whole else None), is_whole, nominal)


def _nested(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _nested(inner)


def _unknown(config: Config, name: str) -> InputError:
    try:
        load_config(config, {name: "…"})
    except InputError as error:
        return InputError(f"{name[:80]} is not a key of the config", error.remedy)
    return InputError(f"{name[:80]} is not a key of the config", "see docs/config.md")
