"""A refusal holds its remedies as data, so that each can be tried before a user is told of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from matdecorr.runtime import option

# A file may need an option for its encoding, another for its header and a third for its dates.
_MOST_STEPS = 3
_MOST_SHOWN = 3


@dataclass(frozen=True)
class Remedy:
    """Options of `read`, and what they do: "to leave out that line"."""

    options: Mapping[str, Any]
    purpose: str = ""

    def __str__(self) -> str:
        spelled = [option(name, value) for name, value in self.options.items()]
        return " ".join([*spelled, self.purpose]).strip()


class RefusalError(ValueError):
    """A `cause`, how to `mend` the file, the options that read it as it is, and any `details`."""

    def __init__(self, cause: str, *remedies: Remedy, mend: str = "", details: str = "") -> None:
        self.cause, self.remedies, self.mend, self.details = cause, remedies, mend, details
        ways = [mend] if mend else []
        if remedies:
            ways.append("give " + " or ".join(map(str, remedies)))
        message = "; ".join(filter(None, [cause, ", or ".join(ways)]))
        super().__init__(f"{message}. {details}" if details else message)

    def tried(self, attempt: Callable[[Mapping[str, Any]], object]) -> "RefusalError":
        """The same refusal with only those remedies under which `attempt` reads the file.

        Where a remedy leads to another refusal, it is completed by one of that refusal's.
        """
        working: list[Remedy] = []
        for remedy in self.remedies:
            if len(working) < _MOST_SHOWN and (whole := _completed(remedy, attempt, _MOST_STEPS)):
                working += [whole] * all(whole.options != x.options for x in working)
        if self.remedies and not working and not self.mend:
            # The file has a second fault that no option cures, which the next refusal will name.
            return self
        return type(self)(self.cause, *working, mend=self.mend, details=self.details)


def _completed(
    remedy: Remedy, attempt: Callable[[Mapping[str, Any]], object], steps: int
) -> Remedy | None:
    try:
        attempt(remedy.options)
    except RefusalError as refusal:
        for further in refusal.remedies[: _MOST_SHOWN if steps > 1 else 0]:
            purpose = " and ".join(dict.fromkeys(filter(None, [remedy.purpose, further.purpose])))
            both = Remedy({**remedy.options, **further.options}, purpose)
            if both.options != remedy.options and (whole := _completed(both, attempt, steps - 1)):
                return whole
        return None
    except (ValueError, MemoryError):
        return None
    return remedy
