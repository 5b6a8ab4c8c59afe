"""The file in which `design -o` keeps its best gains while it runs."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import netgain as ng

from .._errors import InputError
from ..analysis._certificate import seconds_allowed
from ..files._disk import write_text
from ..files._documents import read_document
from ..model._problem import compiled
from ..model._strategy import coefficients_for, strategy_of
from ..study._checkpoint import SAVE_SECONDS, UNFINISHED, Saved, Saver
from ..study._plan import digest_of


class Resumable:
    """The file lies beside the output. Its name tells one problem and its arguments from another."""

    def __init__(self, output: Path, problem: ng.Problem, arguments: Mapping[str, Any]) -> None:
        form, start = compiled(problem), arguments["start"]
        gains = start and coefficients_for(form, start.strategy, "start", is_start=True)
        choices = [str(arguments[name]) for name in ("objective", "seed", "restarts")]
        digest = digest_of([form.source, form.parameters.names, gains, choices])
        self._problem, self._arguments = problem, arguments
        self._path = output.with_name(f"{output.stem[:100]}.{UNFINISHED}-{digest[:8]}.json")
        self._saved = None
        with suppress(InputError):
            self._saved = Saved.read(form, read_document(self._path))

    @classmethod
    def beside(
        cls, output: str | None, problem: ng.Problem, arguments: Mapping[str, Any]
    ) -> "Resumable | None":
        if not output or arguments["method"] != "auto":
            return None
        path = Path(output).resolve()
        is_device = Path(output).exists() and not path.is_file()
        return None if is_device else cls(path, problem, arguments)

    def _write(self, text: str) -> None:
        try:
            write_text(self._path, text)
        except InputError as error:
            # The design itself may still succeed.
            logging.getLogger("netgain").warning(error)

    def design(self, **more: Any) -> ng.Design:
        form, saved, arguments = compiled(self._problem), self._saved, dict(self._arguments)
        if saved:
            logging.getLogger("netgain").warning(f"Going on from {self._path}. Delete that to start anew.")
            arguments |= {"start": strategy_of(form, saved.gains), "restarts": None}
            arguments["time_limit"] = saved.time_left(seconds_allowed(arguments["time_limit"]))
        saver = Saver(form, arguments, saved, self._write, SAVE_SECONDS)
        result = ng.design(self._problem, **arguments, **more, _keep=saver)
        return saved.completed(result) if saved else result

    def close(self, result: ng.Design) -> None:
        """Once the result is safe."""
        if result.status != "interrupted":
            with suppress(OSError):
                self._path.unlink()
        elif self._path.exists():
            logging.getLogger("netgain").warning(f"Interrupted. The same command goes on from {self._path}.")
