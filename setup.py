"""The C kernels; everything else is in setup.cfg."""

import os
import runpy
import shlex
import shutil
import sys
import sysconfig

from setuptools import Extension, setup

kernels = runpy.run_path("pycbc_diffbank/kernels/library.py")
SOURCES = [os.path.relpath(path) for path in kernels["sources"]()]
# Not -ffast-math: the loops test for NaN and infinity.
FLAGS = [
    "-std=gnu11",
    "-O3",
    "-g0",
    "-fvisibility=hidden",
    "-fopenmp-simd",
    "-ffp-contract=fast",
    "-fno-wrapv",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-signed-zeros",
    "-fassociative-math",
    "-freciprocal-math",
    "-fno-strict-aliasing",
]


def extension(level, instructions):
    wide = ["-mprefer-vector-width=512"] * (level == "avx512")
    return Extension(
        f"pycbc_diffbank.kernels.{kernels['library_name'](level)}",
        [path for path in SOURCES if path.endswith(".c")],
        depends=SOURCES,
        libraries=["m"],
        extra_compile_args=[*FLAGS, *(f"-m{name}" for name in instructions), *wide],
    )


def compiler_to_fetch():
    """Where the compiler that built Python is absent, another of the system's, or one from PyPI."""
    if shutil.which(shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))[0]):
        return []
    found = next(filter(shutil.which, ("cc", "gcc", "clang")), None)
    os.environ["CC"] = found or shlex.join(
        [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    )
    os.environ["LDSHARED"] = os.environ["CC"] + " -shared"
    return [] if found else ["ziglang"]


setup(
    ext_modules=[extension(*level) for level in kernels["LEVELS"].items()],
    setup_requires=compiler_to_fetch(),
)
