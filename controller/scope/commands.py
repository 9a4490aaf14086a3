"""What the page may ask for. `LiveAxis` holds each request to the limits; none names a file."""

import itertools
import time
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.arguments import Quantity
from controller.errors import InputError, RefusedError
from controller.live.axis import LiveAxis
from controller.runtime.preflight import BARE_NUMBER_HINT
from hal.errors import SettleError


class Command(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, str_max_length=100)

    def run(self, axis: LiveAxis, folder: Path) -> dict[str, Any]:
        """Return a `message` for the user, or a `question`. Files go into `folder`."""
        raise NotImplementedError


class Enable(Command):
    confirmed: bool = False

    def run(self, axis: LiveAxis, folder: Path) -> dict[str, Any]:
        questions: list[str] = []

        def confirm(summary: str) -> bool:
            questions.append(summary)
            return self.confirmed

        try:
            axis.enable(confirm)
        except RefusedError:
            if self.confirmed or not questions:
                raise
            return {"question": questions[0]}
        return {"message": "Holding position."}


class Move(Command):
    to: Quantity

    def run(self, axis: LiveAxis, folder: Path) -> dict[str, Any]:
        return {"message": "Arrived." if axis.move(self.to) else "Moved, but it has not settled."}


class Step(Command):
    size: Quantity

    def run(self, axis: LiveAxis, folder: Path) -> dict[str, Any]:
        run = axis.step(self.size)
        said = [run.metrics and run.metrics.not_settled_reason, *run.info["notes"]]
        remarks = "".join(f"; {note}" for note in said if note and note not in axis.notes)
        return {"message": f"Captured step {run.info['number']}{remarks}."}


class Retune(Command):
    settling_time: Quantity | None = None
    criterion: Quantity | None = None
    law: str | None = None
    method: str | None = None

    def run(self, axis: LiveAxis, folder: Path) -> dict[str, Any]:
        axis.retune(**self.model_dump())
        return {"message": "The new gains are in."}


class Reset(Command):
    def run(self, axis: LiveAxis, folder: Path) -> dict[str, Any]:
        axis.reset()
        return {"message": "Reset. The coil is off."}


class SaveRun(Command):
    def run(self, axis: LiveAxis, folder: Path) -> dict[str, Any]:
        axis.save(path := _unused(folder, ""))
        return {"message": f"Saved the run in {path}"}


class SaveConfig(Command):
    def run(self, axis: LiveAxis, folder: Path) -> dict[str, Any]:
        axis.save_config(path := _unused(folder, ".yaml"))
        return {"message": f"Saved the config as {path}"}


COMMANDS: dict[str, type[Command]] = {
    "enable": Enable,
    "move": Move,
    "step": Step,
    "retune": Retune,
    "reset": Reset,
    "save-run": SaveRun,
    "save-config": SaveConfig,
}


def parse(name: str, body: bytes) -> Command:
    try:
        return COMMANDS[name].model_validate_json(body or b"{}")
    except ValidationError as error:
        finding = error.errors()[0]
        key = str(finding["loc"][0])[:100] if finding["loc"] else "the request"
        keys = ", ".join(COMMANDS[name].model_fields) or "no keys"
        raise InputError(f"{name}: {key}: {finding['msg']}", f"send JSON with {keys}") from None


def refusal(error: SettleError) -> dict[str, str]:
    # The page's fields carry their own units.
    remedy = error.remedy.replace(BARE_NUMBER_HINT, "")
    return {"error": error.reason, "remedy": remedy}


def _unused(folder: Path, ending: str) -> Path:
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-scope"
    names = itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))
    return next(path for name in names if not (path := folder / f"{name}{ending}").exists())
