"""Saving a config: the user's own text with new values, and never at the cost of another."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, count
from pathlib import Path

from controller.config.editing import assign
from controller.config.load import Source
from controller.config.model import FORMAT, Config
from controller.config.text import encoded
from controller.support.errors import InputError, SaveError
from controller.support.output import OTHER_NAME, Place, claim_file, copy_access, refusal, saving


def edited_text(source: Source) -> str:
    """The source's text with its overrides written in."""
    text = source.text if not source.text or source.text.endswith("\n") else source.text + "\n"
    stamp = {} if "format" in source.data() else {"format": FORMAT}
    for key, value in {**stamp, **source.overrides}.items():
        text = assign(text, key.split("."), value)
    if Source(source.name, text).validate() != source.validate():
        raise InputError(
            f"{source.name}: cannot be edited without changing its meaning",
            "write it with plain `key: value` lines",
        )
    return text.replace("\n", source.newline)


def edited_bytes(source: Source) -> bytes:
    return encoded(edited_text(source), source.encoding, source.name)


def config_text(config: Config) -> str:
    """YAML for a config that came from no file."""
    return edited_text(Source(overrides=config.model_dump(mode="json", exclude_unset=True)))


@contextmanager
def claim_config(source: Source, path: Path | None) -> Iterator[Callable[[Source], None]]:
    """Claim `path` before the work, and give the function that writes `source`, changed, to it.

    Any other file that it replaces is kept as `NAME.bak`. If the file changes meanwhile, it stays,
    and the new text goes to `NAME.new`. With no `path`, nothing is claimed or written.
    """
    if path is None:
        yield lambda _changed: None
        return
    with saving(path):
        is_stream = path.exists() and not (path.is_file() or path.is_dir())
    if is_stream:
        yield partial(_pour, path)
        return
    with claim_file(path, overwrite=True, make_folder=True) as place:
        if source.is_from(path) and path.exists() and Source.read(path).text != source.text:
            raise refusal(path, "has been edited since it was read", OTHER_NAME)
        yield partial(_write, place)


def save_config(source: Source, path: Path) -> None:
    with claim_config(source, path) as write:
        write(source)


def _pour(path: Path, source: Source) -> None:
    """Into a pipe or a terminal."""
    with saving(path):
        path.write_bytes(edited_bytes(source))


def _write(place: Place, source: Source) -> None:
    path, content, backup = place.path, edited_bytes(source), None
    try:
        with saving(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            replaces_other = path.is_file() and not (source.is_from(path) or place.is_taken)
            if replaces_other and (old := path.read_bytes()) not in (b"", content):
                backup = _keep_beside(path, ".bak", old)
        place.write(content)
    except SaveError as error:
        with suppress(OSError, SaveError):
            if place.is_taken:
                kept = _keep_beside(path, ".new", content)
                error.remedy = f"the new config is in {kept}; merge the two"
            elif backup:
                backup.unlink()
        raise


def _keep_beside(path: Path, ending: str, content: bytes) -> Path:
    endings = chain([ending], (f"{ending}{number}" for number in count(2)))
    names = (path.with_name(path.name + ending) for ending in endings)
    place = Place(next(name for name in names if not os.path.lexists(name)))
    with place.draft() as draft:
        draft.write_bytes(content)
        if path.is_file():
            copy_access(path, draft)
    return place.path
