"""Running tasks on those workers of a Dask cluster that have this version of the package."""

import logging
import math
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from ..version import __version__
from .errors import InputError, RunError
from .files import MEGABYTE, PathLike, chunks

log = logging.getLogger(__name__)


_CONNECTION_SECONDS = 15
_SECONDS_BETWEEN_CHECKS = 5
_SPARE_TASKS = 16  # waiting ones, which tell a cluster that adapts to grow
_RESOURCE = f"pycbc_diffbank-{__version__}"  # given to a worker once it is checked


class Capacity(NamedTuple):
    """How many tasks keep the workers busy, and whether those that wait must be sent again.

    Dask does not look again at tasks that were sent while no worker could take them.
    """

    places: int
    must_resend: bool = False


class Workers(NamedTuple):
    """An executor's `submit`, and a check to call now and then, which fails if none can work."""

    submit: Callable[[Callable[[], Any]], Future[Any]]
    watch: Callable[[], Capacity]


class Credentials(NamedTuple):
    """The PEM files for TLS. Any that is None comes from Dask's own configuration."""

    ca_file: PathLike | None = None
    cert: PathLike | None = None
    key: PathLike | None = None


@contextmanager
def dask_cluster(address: str, patience: float, credentials: Credentials) -> Iterator[Workers]:
    """Connect to a scheduler, which may go without a usable worker for `patience` seconds."""
    client = _connected(address, min(_CONNECTION_SECONDS, patience), credentials)
    try:
        cluster = _Cluster(client, address, patience)
        yield Workers(cluster.submit, cluster.watch)
    finally:
        with suppress(OSError, TimeoutError):
            client.close(timeout=5)


def check_credentials(address: str | None, credentials: Credentials) -> None:
    if any(credentials) and not (address or "").startswith("tls://"):
        raise InputError(
            "--tls-ca-file, --tls-cert and --tls-key are for a --scheduler at tls://HOST:PORT. "
            "Give one, or drop them."
        )
    for path in filter(None, credentials):
        if b"-----BEGIN" not in b"".join(chunks(path, MEGABYTE)):
            raise InputError(f"{path} is no PEM file of a certificate or key. Give the right one.")


def _connected(address: str, seconds: float, credentials: Credentials) -> Any:
    """Return a Dask client, or raise an error that says why none could connect."""
    try:
        from distributed import Client, Security
    except ImportError:
        raise InputError(
            "Running on a scheduler needs Dask. Install this package's dask extra: "
            "pip install '.[dask]' in its folder."
        ) from None
    keys = "tls_ca_file", "tls_client_cert", "tls_client_key"
    given = {key: str(path) for key, path in zip(keys, credentials) if path}
    security, secure = Security(**given), address.startswith("tls://")  # type: ignore[arg-type]
    remedy = "Give its --tls-ca-file, and a --tls-cert and --tls-key that it trusts."
    if secure and not all(
        security.get_tls_config_for_role("client")[key] for key in ("ca_file", "cert")
    ):
        raise InputError(f"The Dask scheduler at {address} needs credentials. {remedy}")
    log.warning("Waiting up to %g s for the Dask scheduler at %s to answer.", seconds, address)
    try:
        return Client(address, timeout=seconds, set_as_default=False, security=security)
    except (OSError, TimeoutError, ValueError, RuntimeError) as error:
        if "SSL" in f"{error!r}{error.__cause__!r}" or "TLS" in str(error):
            raise InputError(
                f"TLS with the Dask scheduler at {address} failed. Its address starts with tls:// "
                f"if it uses that. {remedy}"
            ) from None
        if isinstance(error, ValueError):
            raise InputError(
                f"{address} is not the address of a scheduler ({error}). Give tcp://HOST:PORT or "
                "tls://HOST:PORT."
            ) from None
        raise RunError(
            f"No Dask scheduler answered at {address} within {seconds:g} s. Start one with "
            "'dask scheduler', or correct the address" + " and the credentials" * secure + "."
        ) from None


class _Cluster:
    """Dask's executor, restricted to workers that were found to have our version.

    A checked worker is given a resource that every task asks for. Workers may come and go at any
    time.
    """

    def __init__(self, client: Any, address: str, patience: float) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._executor = client.get_executor(pure=False, resources={_RESOURCE: 1})
        self._faults: dict[str, str] = {}  # of each worker that was checked; empty if it has none
        self._checked_at = -math.inf
        self._since: float | None = None

    def submit(self, function: Callable[[], Any]) -> Future[Any]:
        call = pickle.dumps(function)

        # Dask sends a local function whole, so the scheduler need not have our package.
        def run() -> Any:
            return pickle.loads(call)()

        return self._executor.submit(run)

    def watch(self) -> Capacity:
        """Check any new workers, and return their capacity. Fail if there has long been none."""
        lacking, patience = "a worker to join", self._patience
        try:
            present = self._client.sync(self._client.scheduler.ncores, callback_timeout=5)
            # A worker that starts again at its old address looks like the one that was checked.
            if again := time.monotonic() - self._checked_at > _SECONDS_BETWEEN_CHECKS:
                self._checked_at = time.monotonic()
            joined = self._check([one for one in present if again or one not in self._faults])
        except (OSError, TimeoutError, AttributeError):  # a closed client has no scheduler
            present, joined, lacking = {}, set(), "an answer from"
        if working := {worker for worker in present if self._faults.get(worker) == ""}:
            self._since = None
            places = _SPARE_TASKS + 2 * sum(present[worker] for worker in working)
            return Capacity(places, must_resend=working <= joined)
        if present:
            lacking = f"a worker with pycbc_diffbank {__version__} to join"
            patience = min(patience, _CONNECTION_SECONDS)
        if self._since is None:
            self._since = time.monotonic()
            log.warning(
                "Waiting up to %g s for %s the Dask scheduler at %s.",
                patience,
                lacking,
                self._address,
            )
        elif time.monotonic() - self._since > patience:
            raise RunError(
                f"Gave up after waiting {patience:g} s for {lacking} the Dask scheduler at "
                f"{self._address}. Start such workers, or raise --scheduler-timeout; finished work "
                "is kept."
            )
        return Capacity(_SPARE_TASKS)

    def _check(self, workers: list[str]) -> set[str]:
        """Check these workers' versions, and return those that have just become usable."""
        wanted, resource = __version__, _RESOURCE

        async def fault_and_novelty(dask_worker: Any) -> tuple[str, bool]:
            try:
                from pycbc_diffbank import __version__ as found
            except Exception:
                return "cannot import pycbc_diffbank", False
            if found != wanted:
                return f"has pycbc_diffbank {found}", False
            if is_new := resource not in dask_worker.state.total_resources:
                await dask_worker.set_resources(**{resource: dask_worker.state.nthreads})
            return "", is_new

        joined, run = set(), partial(self._client.run, fault_and_novelty, on_error="return")
        for worker, reply in run(workers=workers).items() if workers else ():
            fault, is_new = reply if isinstance(reply, tuple) else (f"failed with {reply!r}", False)
            if fault and fault != self._faults.get(worker):
                log.error(
                    "The worker %s %s, so it gets no work. Install pycbc_diffbank %s there.",
                    worker,
                    fault,
                    wanted,
                )
            self._faults[worker] = fault
            if is_new:
                joined.add(worker)
        return joined
