"""The Dask cluster that --scheduler names: connecting, and checking that it can do the work."""

import asyncio
import logging
import os
import pkgutil
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import matdecorr as md
from matdecorr.cli._messages import tell
from matdecorr.series.phrases import show_count

if TYPE_CHECKING:
    from distributed import Client

# Seconds to wait for the scheduler, and then for its first worker.
_PATIENCE = 5.0


@contextmanager
def connected(address: str) -> Iterator["Client"]:
    """A client that computes all Dask arrays inside the block."""
    try:
        import dask.array  # noqa: F401
        import distributed
        from distributed.comm import CommClosedError
    except ImportError:
        raise ImportError(
            '--scheduler needs Dask. Install the extra: pip install ".[dask]" in the source folder.'
        ) from None
    _check_address(address)
    with _without_logs(), _client(address) as client:
        try:
            _check_cluster(client, address)
            yield client
        except distributed.KilledWorker:
            raise ChildProcessError(
                f"The workers of {address} died, one after another, on the same task. If memory "
                "ran out, give each more of it, or fewer threads."
            ) from None
        except (CancelledError, CommClosedError):
            raise ConnectionError(
                f"The scheduler at {address} went away or cancelled the work. See its log, and "
                "run the command again."
            ) from None


def check_visible(client: "Client", files: Sequence[Path]) -> None:
    """Refuse files that some worker does not have at the same path."""
    paths = [str(file.absolute()) for file in files]
    expected = _sizes(paths)
    for worker, sizes in sorted(client.run(_sizes, paths).items()):
        for path, size, own in zip(paths, sizes, expected, strict=True):
            if size != own:
                fault = "cannot see" if size is None else "has another file at"
                raise FileNotFoundError(
                    f"The worker {worker} {fault} {path}. Put the data where every worker can "
                    "read them by the same path, or leave out --scheduler."
                )


def _sizes(paths: list[str]) -> list[int | None]:
    """None for what cannot be read. A Zarr store is a folder, whose size says nothing."""
    return [
        None if not os.access(path, os.R_OK) else os.path.getsize(path) * os.path.isfile(path)
        for path in paths
    ]


def _check_address(address: str) -> None:
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        is_sound = bool(parts.hostname and parts.port) and not (parts.path or parts.query)
    except ValueError:
        is_sound = False
    if not is_sound or parts.scheme in ("http", "https"):
        raise ValueError(
            f"--scheduler is {address!r}, which is no scheduler's address. Give the one that "
            "dask scheduler prints, such as tcp://host:8786, and not its dashboard's."
        )


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback beside each failure that it raises."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


def _client(address: str) -> "Client":
    import distributed

    try:
        # A client would wait for ever on a port that listens in silence, as the dashboard's does.
        kind = asyncio.run(asyncio.wait_for(_kind_of_server(address), _PATIENCE))
    except (OSError, MemoryError):  # Another program's greeting reads as a huge message's length.
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Check the host, and that the port is not "
            "the dashboard's, or start one with dask scheduler."
        ) from None
    except Exception as error:  # Each protocol has failures of its own.
        raise ConnectionError(
            f"Cannot connect to {address} ({error}). Check its protocol, and for tls:// the "
            "certificates in Dask's configuration."
        ) from None
    if kind in ("Worker", "Nanny"):
        raise ConnectionError(f"{address} is a worker's address. Give its scheduler's.")
    # Dask's own warning is a table, which cannot be read on one line.
    mismatch = distributed.versions.VersionMismatchWarning
    with warnings.catch_warnings(record=True, action="always", category=mismatch) as caught:
        client = distributed.Client(address)
    if any(warning.category is mismatch for warning in caught):
        tell(
            "warning",
            "The cluster has other versions of Python or of some libraries than this process. If "
            "the work fails, install the same ones; Dask's Client.get_versions lists them.",
        )
    return client


async def _kind_of_server(address: str) -> str:
    import distributed

    arguments = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=arguments) as server:
        return str((await server.identity())["type"])


def _check_cluster(client: "Client", address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise ConnectionError(
            f"The scheduler at {address} has no workers. Start some with dask worker {address}."
        ) from None
    # Only a function of the standard library can run where matdecorr is absent.
    question = pkgutil.resolve_name, "matdecorr:__version__"
    answers: dict[str, Any] = client.run(*question, on_error="return")
    if wrong := sorted(worker for worker, answer in answers.items() if answer != md.__version__):
        others = f" (and {show_count(len(wrong) - 1, 'other')})" if wrong[1:] else ""
        raise _install_error(f"The worker {wrong[0]}{others}", answers[wrong[0]])
    # The scheduler unpickles the tasks too.
    try:
        answer = client.run_on_scheduler(*question)
    except (ImportError, AttributeError) as error:
        answer = error
    if answer != md.__version__:
        raise _install_error(f"The scheduler at {address}", answer)


def _install_error(who: str, answer: object) -> ImportError:
    fault = f"has matdecorr {answer}" if isinstance(answer, str) else "cannot import matdecorr"
    return ImportError(
        f"{who} {fault}. Install matdecorr {md.__version__} there with the dask and io extras, "
        "and restart it."
    )
