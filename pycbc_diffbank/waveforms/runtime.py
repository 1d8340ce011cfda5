"""How JAX is set up: double precision for our own calls only, and a cache between runs."""

import ctypes
import hashlib
import os
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # malloc.h
_STDERR_LOCK = threading.RLock()


@contextmanager
def double_precision() -> Iterator[None]:
    import jax

    _keep_compilations()
    with jax.enable_x64(True):
        yield


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, by a compiler that gives right values."""
    import jax

    return jax.jit(function, compiler_options=_sound_options())


@cache
def _sound_options() -> dict[str, Any] | None:
    """The jaxlib 0.10.2 of conda-forge gets arctan wrong with AVX2, unless by its older emitter."""
    import jax
    import numpy as np

    x = np.linspace(0, 9, 64)
    for options in (None, {"xla_cpu_use_fusion_emitters": False}):
        with double_precision(), suppress(RuntimeError):
            if np.allclose(jax.jit(jax.numpy.arctan, compiler_options=options)(x), np.arctan(x)):
                return options
    warnings.warn("This build of JAX computes arctan wrongly. Install another.", stacklevel=2)
    return None


@cache
def _keep_compilations() -> None:
    import jax

    # JAX compiles afresh when an entry is damaged or cannot be saved, which needs no warning.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if getattr(jax.config, "jax_compilation_cache_dir", None) is not None:
        return
    with suppress(OSError, RuntimeError):  # a batch node may have no home to write to
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        # JAX's own keys do not tell two builds of one version apart, and those can differ.
        installation = hashlib.sha256(os.fsencode(jax.__file__)).hexdigest()[:12]
        folder = root / "pycbc_diffbank" / "jax" / installation
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def dedicate_process() -> None:
    """Settings for a process that only builds banks; call it before importing NumPy or JAX."""
    # The batches are too small for threads to help; --nprocesses is what uses more cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"):
        os.environ.setdefault(variable, "1")
    with suppress(OSError, AttributeError, TypeError):  # glibc only
        # Keep freed blocks: mapping each batch's memory afresh costs as much as filling it.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 2**30)
        mallopt(_TRIM_THRESHOLD, 2**30)


@contextmanager
def captured_stderr() -> Iterator[Callable[[], str]]:
    """Keep what C libraries print from the user. Gives a function that returns it."""
    with _STDERR_LOCK, ExitStack() as stack:
        try:
            file = stack.enter_context(tempfile.TemporaryFile())
            former = os.dup(2)
        except OSError:  # nowhere to keep it
            file = None
        if file is None:
            yield str
            return
        os.dup2(file.fileno(), 2)
        try:
            yield lambda: os.pread(file.fileno(), 2**16, max(file.tell() - 2**16, 0)).decode(
                errors="replace"
            )
        finally:
            os.dup2(former, 2)
            os.close(former)
