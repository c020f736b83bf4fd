"""A refusal holds its remedies as data, so that each can be tried before a user is told of it."""

from collections.abc import Callable, Mapping, Sequence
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


def naming(purpose: str = "", **columns: Sequence[str]) -> Remedy:
    """A remedy whose options name columns. A list is needed only for names that hold a comma."""
    options = {
        role: list(names) if len(names) > 1 and "," in "".join(names) else ",".join(names)
        for role, names in columns.items()
        if names
    }
    return Remedy(options, purpose)


class RefusalError(ValueError):
    """A `cause`, how to `mend` the file, the options that read it as it is, and any `details`.

    Where only the user can choose, `ask` names the options, and the remedies are examples.
    """

    def __init__(
        self, cause: str, *remedies: Remedy, mend: str = "", ask: str = "", details: str = ""
    ) -> None:
        self.cause, self.remedies = cause, remedies
        self.words = {"mend": mend, "ask": ask, "details": details}
        shown = remedies[:_MOST_SHOWN]
        options = ", such as ".join(filter(None, [ask, " or ".join(map(str, shown))]))
        ways = ", or ".join(filter(None, [mend, options and f"give {options}"]))
        message = "; ".join(filter(None, [cause, ways]))
        super().__init__(f"{message}. {details}" if details else message)

    def adding(self, *remedies: Remedy) -> "RefusalError":
        return type(self)(self.cause, *self.remedies, *remedies, **self.words)

    def pinning(self, option: str, more: Mapping[str, Any]) -> "RefusalError":
        """Add `more` options to each remedy that has this one."""
        remedies = (
            Remedy({**more, **x.options}, x.purpose) if option in x.options else x
            for x in self.remedies
        )
        return type(self)(self.cause, *remedies, **self.words)

    def tried(self, attempt: Callable[[Mapping[str, Any]], object]) -> "RefusalError":
        """The same refusal with only those remedies under which `attempt` reads the file.

        Where a remedy leads to another refusal, it is completed by one of that refusal's.
        """
        working: list[Remedy] = []
        for remedy in self.remedies:
            if len(working) < _MOST_SHOWN and (whole := _completed(remedy, attempt, _MOST_STEPS)):
                working += [whole] * all(whole.options != x.options for x in working)
        if not (working or self.words["mend"] or self.words["ask"]):
            # The file has a second fault that no option cures, which the next refusal will name.
            return self
        return type(self)(self.cause, *working, **self.words)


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
