"""The state file of `wcmdp decide`, in which rerunning a day replaces that day's record.

A day is *booked* once its decision is committed and saved.
"""

import datetime
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import wcmdp
from wcmdp._util.files import check_writable

# Seconds to wait for another run. By judgement: it must exceed the time of a slow decision.
_LOCK_TIMEOUT = 600

_JsonObject: TypeAlias = dict[str, Any]  # Its keys include the names passed to `close`.


class BookedDays:
    """A `Controller.save` file, which also holds the last day and the state before that day."""

    def __init__(self, path: Path, controller: "wcmdp.Controller") -> None:
        from wcmdp.control import read_state

        self._path, self._controller = path, controller
        self._saved = read_state(path) if path.exists() else None
        self._days: _JsonObject = (self._saved or {}).get("days", {"labels": []})
        self.last: _JsonObject = {}  # What was stored with the day that is being rerun.

    def open(self, arms: object, label: str | None, step: int | None, is_review: bool) -> bool:
        """Restore the controller to the start of the day, and return whether this is a rerun.

        Without a label or a step, a day is known by its date and the arms' states.
        """
        from wcmdp.control import resume_from, saved_state_of

        days, digest = self._days, hashlib.sha256(repr(arms).encode()).hexdigest()
        self._day = {"label": label, "date": datetime.date.today().isoformat(), "arms": digest}
        if "before" not in days:
            is_repeat = False
        elif label is not None:
            is_repeat = label == days["label"]
        elif step is not None:
            is_repeat = step == days["before"]["step"]
        else:
            is_repeat = digest == days["arms"] and (is_review or self._day["date"] == days["date"])
        if label in days["labels"] and not is_repeat:
            raise wcmdp.ModelError(f"{self._path}: day {label!r} is booked, and later days too")
        if is_repeat:
            self.last, self._day["label"] = days, label or days["label"]
        if self._saved is not None:
            resume_from(self._controller, days["before"] if is_repeat else self._saved, self._path)
            if step not in (None, self._controller.step):
                raise wcmdp.ModelError(
                    f"{self._path} is at step {self._saved['step']}, and not {step}"
                )
        self._before = saved_state_of(self._controller)
        return is_repeat

    def close(self, **facts: Mapping[str, object]) -> None:
        """Write the booked day. ``facts`` are stored with it, and are in `last` on a rerun."""
        from wcmdp.control import saved_state_of, write_state

        labels = [day for day in dict.fromkeys([*self._days["labels"], self._day["label"]]) if day]
        kept = {name: list(map(list, values.items())) for name, values in facts.items()}
        days = self._day | kept | {"labels": labels, "before": self._before}
        write_state(self._path, saved_state_of(self._controller) | {"days": days})


@contextmanager
def locked(path: Path | None) -> Iterator[None]:
    """Keep other runs out. The system frees the lock of a run that is killed."""
    if path is None:
        yield
        return
    from filelock import FileLock, Timeout

    check_writable(path)
    try:
        with FileLock(f"{path.resolve()}.lock", timeout=_LOCK_TIMEOUT):
            yield
    except Timeout:
        raise wcmdp.ModelError(f"another run has held {path} for {_LOCK_TIMEOUT} seconds") from None
