"""What the page may ask for. `LiveAxis` holds each request to the limits; none names a file."""

import itertools
import time
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.axis.axis import LiveAxis
from controller.kernel.rows import Rows
from controller.runtime.session import Confirm
from controller.scope.typed import FIELDS, DecimalMark, step_m
from controller.support.errors import InputError, RefusedError

_Request = TypeVar("_Request", bound=BaseModel)


class Saving(NamedTuple):
    """Where files go, and the rows to save if the plots are frozen."""

    folder: Path
    frozen: Rows | None


class Command(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, str_max_length=100)

    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        """Return a `message` for the user, or a `question`."""
        raise NotImplementedError


class Enable(Command):
    confirmed: bool = False

    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        questions: list[str] = []

        def confirm(summary: str) -> bool:
            questions.append(summary)
            return self.confirmed

        try:
            self.act(axis, confirm)
        except RefusedError:
            if self.confirmed or not questions:
                raise
            return {"question": questions[0]}
        return {"message": "Homed. Holding position." if axis.status.homed else "Holding position."}

    def act(self, axis: LiveAxis, confirm: Confirm) -> None:
        axis.enable(confirm)


class Home(Enable):
    def act(self, axis: LiveAxis, confirm: Confirm) -> None:
        if axis.status.state == "enabled":  # It would switch off before anyone has agreed.
            raise RefusedError("the coil is enabled", "park first")
        axis.home(confirm)


class Park(Command):
    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        axis.park()
        return {"message": f"The coil is off{'; parked' * (axis.status.braking == 'at_rest')}."}


class Move(Command):
    to: str
    decimal_mark: DecimalMark = "."

    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        to_m = FIELDS["target"].read(self.to, self.decimal_mark)
        words = "Arrived at {}." if axis.move(to_m) else "Sent to {}, but it has not settled."
        return {"message": words.format(FIELDS["target"].words(to_m))}


class Step(Command):
    size: str
    way: Literal["+", "-"] | None = None
    decimal_mark: DecimalMark = "."

    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        run = axis.step(step_m(self.size, self.decimal_mark, self.way))
        said = [run.metrics and run.metrics.not_settled_reason, *run.info["notes"]]
        remarks = "".join(f"; {note}" for note in said if note and note not in axis.notes)
        return {"message": f"Captured step {run.info['number']}{remarks}."}


class Retune(Command):
    settling_time: str
    criterion: str
    law: str | None = None
    method: str | None = None
    decimal_mark: DecimalMark = "."

    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        axis.retune(
            settling_time=FIELDS["settling"].read(self.settling_time, self.decimal_mark),
            criterion=FIELDS["criterion"].read(self.criterion, self.decimal_mark),
            law=self.law,
            method=self.method,
        )
        return {"message": "The new gains are in."}


class RestoreGains(Command):
    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        axis.restore_gains()
        return {"message": "The last gains that held are back in."}


class ClearSteps(Command):
    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        axis.clear_steps()
        return {"message": "Cleared the steps."}


class Reset(Command):
    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        axis.reset()
        return {"message": "Reset. The coil is off."}


class SaveRun(Command):
    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        axis._save(path := _unused(saving.folder, ""), saving.frozen)
        what = "the run" if saving.frozen is None else "the frozen run"
        return {"message": f"Saved {what} in {path}"}


class SaveConfig(Command):
    def run(self, axis: LiveAxis, saving: Saving) -> dict[str, Any]:
        axis.save_config(path := _unused(saving.folder, ".yaml"))
        return {"message": f"Saved the config as {path}"}


COMMANDS: dict[str, type[Command]] = {
    "enable": Enable,
    "home": Home,
    "park": Park,
    "move": Move,
    "step": Step,
    "retune": Retune,
    "restore-gains": RestoreGains,
    "clear-steps": ClearSteps,
    "reset": Reset,
    "save-run": SaveRun,
    "save-config": SaveConfig,
}


def parse(name: str, model: type[_Request], body: bytes) -> _Request:
    try:
        return model.model_validate_json(body or b"{}")
    except ValidationError as error:
        finding = error.errors()[0]
        key = str(finding["loc"][0])[:100] if finding["loc"] else "the request"
        keys = ", ".join(model.model_fields) or "no keys"
        raise InputError(f"{name}: {key}: {finding['msg']}", f"send JSON with {keys}") from None


def _unused(folder: Path, ending: str) -> Path:
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-scope"
    names = itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))
    return next(path for name in names if not (path := folder / f"{name}{ending}").exists())
