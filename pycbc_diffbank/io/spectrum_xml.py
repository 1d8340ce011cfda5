"""Spectra in LIGO_LW XML."""

import base64
from collections.abc import Sequence

import numpy as np

from ..arrays import Frequencies
from ..errors import InputError
from .atomic import PathLike
from .curves import Curve, select_detectors
from .ligolw import Element, read_document
from .reading import damaged


def xml_curves(path: PathLike, limit: int, detectors: Sequence[str]) -> dict[str, Curve]:
    series: dict[str, list[Element]] = {}
    for element in read_document(path, limit, {}).descendants("LIGO_LW"):
        if element.name.endswith("FrequencySeries"):
            labels = [param.text for param in element.descendants("Param", "instrument")]
            series.setdefault(labels[0] if labels else "an unnamed detector", []).append(element)
    chosen = select_detectors(path, list(series), detectors)
    if any(len(series[name]) > 1 for name in chosen):
        raise InputError(f"{path} holds several spectra for one detector. Keep one of them.")
    return {f"{name} in {path}": Curve(*_xml_series(path, series[name][0])) for name in chosen}


def _xml_series(path: PathLike, series: Element) -> tuple[Frequencies, Frequencies]:
    try:
        stream, axis = next(series.descendants("Stream")), next(series.descendants("Dim"))
        encoding = stream.attributes.get("Encoding", "").lower()
        if "base64" in encoding:
            single = next(series.descendants("Array")).attributes["Type"] == "real_4"
            kind = ("<" if "littleendian" in encoding else ">") + ("f4" if single else "f8")
            table = np.frombuffer(base64.b64decode(stream.text), kind).reshape(2, int(axis.text)).T
        else:
            text = stream.text.replace(stream.attributes.get("Delimiter", " "), " ")
            table = np.array(text.split(), float).reshape(int(axis.text), 2)
        first = sum(float(param.text) for param in series.descendants("Param", "f0"))
        return first + np.arange(len(table)) * float(axis.attributes["Scale"]), table[:, 1]
    except (StopIteration, KeyError, ValueError) as error:
        raise damaged(path, f"a frequency series is incomplete: {error}") from None
