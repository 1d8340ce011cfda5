"""Reading the request that a bank or a shard records. No other module reads those keys.

The first target's keys stand at the top of the record, and the others' in `other_regions`. The
spectra, lists and populations are in `inputs`. A record without those, such as a sub-bank's, has
only their paths, and then a file is used only if its digest shows it to be the same.
"""

import json
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any

from ..bank.bank import Bank
from ..bank.earlier import bank_record, part_record
from ..bank.sub_banks import part_of, record_only, sub_bank_files
from ..core.arrays import Table
from ..core.errors import InputError
from ..core.files import PathLike
from ..core.provenance import encode, table_digest, unpacked
from ..core.table_files import file_and_label
from ..matching.preparing import prepare
from ..noise.psd_options import NOISE_FILES, detector_spectra, spectra_of, truncated
from ..noise.spectrum import Spectrum, harmonic_mean, sensitivity_in_band
from ..problem.population import sources_in
from ..problem.prepared import PreparedProblem
from ..problem.priors.prior import region_from_record
from ..problem.problem import Problem
from ..problem.rules import entries_of, model_files, parameters_of, split_approximant
from ..signals.reading import read_signals
from ..waveforms.registry import names_a_file
from .signal_sets import Population, SignalList, SignalSet, Uniform, WholeRegion, served_count
from .target import Target, is_early_warning

log = logging.getLogger(__name__)


_SETTINGS = [item.name for item in fields(Problem) if item.name != "spectrum"]
# They tell a reader where things came from, and are no part of what was asked.
NOTES = (
    "command",
    "noise",
    "population",
    "only_new_templates",
    "changes",
    "read",
)
_NOT_COMPARED = (*NOTES, "file", "inputs", "spectrum_name", "detector_names")


def record_of(bank: Bank) -> "Record | None":
    """Return what a bank was made for; None if it is another generator's."""
    if "region" not in bank.provenance:
        return None
    provenance, part = dict(bank.provenance), part_of(bank)
    if "inputs" not in provenance and part and part["bank"]:
        whole = record_only(part["bank"])
        same = (
            "spectrum_digest",
            "detector_digests",
        )  # its other inputs are known by their digests
        if whole is not None and all(whole.provenance.get(x) == provenance.get(x) for x in same):
            provenance["inputs"] = whole.provenance.get("inputs", {})
    return Record(provenance, bank.stored.path)


def given_or_recorded(problem: Problem | None, bank: Bank) -> PreparedProblem:
    """Return the problem that is given, or else that of the bank's first target."""
    if problem is not None:
        return PreparedProblem(problem)
    if (record := record_of(bank)) is None:
        raise InputError("The bank does not record what it was made for; give a problem.")
    return record.problem(0)


def files_behind(bank: Bank) -> list[str]:
    """Return a bank's file, those of its set, and those that it was made from."""
    record, part = record_of(bank), part_of(bank) or {}
    files = [bank.stored.path, part.get("bank"), *sub_bank_files(bank).values()]
    return [str(path) for path in files if path] + (record.paths() if record else [])


def settings_of(bank: Bank) -> dict[str, Any]:
    """Return the problem of a bank's first target as JSON; empty if it is another generator's."""
    return Record(bank.provenance).settings() if "region" in bank.provenance else {}


class Record:
    """A recorded request, whose targets are given by their index. It makes each part when asked."""

    def __init__(self, provenance: Mapping[str, Any], path: PathLike | None = None) -> None:
        self._path, self.name = path, os.path.basename(path) if path else "the bank"
        try:
            self._record = bank_record(provenance)
            self._targets = [self._record, *self._record.get("other_regions", ())]
            self.regions = [region_from_record(one["region"]) for one in self._targets]
            self.band = self._band_of(self._targets)
            model_files(self._record["approximant"]), self._record["spectrum_digest"]
        except (KeyError, TypeError, AttributeError):
            raise InputError(
                f"The provenance of {self.name} is damaged. Copy or make the bank again."
            ) from None

    def __len__(self) -> int:
        """Return the number of targets, not counting each detector's."""
        return len(self._targets)

    def get(self, name: str, default: Any = None) -> Any:
        """Return a setting of the whole request, or of its first target."""
        return self._record.get(name, default)

    @staticmethod
    def _band_of(targets: Sequence[Mapping[str, Any]]) -> tuple[float, float]:
        return min(one["f_low"] for one in targets), max(one["f_upper"] for one in targets)

    @property
    def notes(self) -> dict[str, Any]:
        return {name: self._record[name] for name in NOTES if name in self._record}

    @property
    def is_promised(self) -> bool:
        """False if a budget was less than a cover, so that the targets were given up."""
        return self._record.get("coverage_promised", True)

    @property
    def has_detectors(self) -> bool:
        return bool(self._record.get("detector_digests"))

    @property
    def stored_loss(self) -> float:
        """The mismatch for which room was left, for storing the waveforms."""
        return self._record.get("compression_tolerance", 0.0)

    @property
    def band_ends(self) -> list[float]:
        """The frequencies in Hz at which templates were ended with a target's band."""
        return sorted({one["f_upper"] for one in self._targets if one["ends_with_band"]})

    @property
    def cutoffs(self) -> list[float]:
        """The upper frequencies in Hz of the lender and of the early-warning targets that differ
        from it in nothing else, the highest first."""
        own = self._targets[self.lender]
        same = [*(x for x in _SETTINGS if x != "f_upper"), "coverage", "coverage_of"]
        siblings = (
            one
            for one in self._targets
            if one["early_warning"]
            and one["f_upper"] < own["f_upper"]
            and not one.get("cover_signals")
            if all(one.get(name) == own.get(name) for name in same)
        )
        return sorted({one["f_upper"] for one in (own, *siblings)}, reverse=True)

    @property
    def lender(self) -> int:
        """The target from which a refresh takes what it is not told: the latest region, if any."""
        return next((index for index in range(len(self)) if not self.is_list(index)), 0)

    def is_list(self, index: int) -> bool:
        return bool(self._targets[index].get("cover_signals"))

    def settings(self, index: int = 0) -> dict[str, Any]:
        """Return a target's problem as JSON, under the names of `Problem`, without the spectrum."""
        return {name: self._targets[index].get(name) for name in _SETTINGS}

    def described(self, index: int) -> str:
        """Return a target in a line of words."""
        entry, region = self._targets[index], self.regions[index]
        if self.is_list(index):
            what = f"set {index + 1} ({self.covered_in_words(index)})"
        else:
            masses = [
                f"{x} {_shown(list(getattr(region, x)))}"
                for x in ("mass1", "mass2")
                if hasattr(region, x)
            ]
            whose = "a population in " * (entry["coverage_of"] == "population")
            what = f"{whose}region {index + 1} ({', '.join(masses) or 'a prior'})"
        floor = (
            f", with a floor of {entry['worst_match_floor']:g}"
            if entry["worst_match_floor"]
            else ""
        )
        rate = f" sampled at {entry['sample_rate']:g} Hz" if entry["sample_rate"] else ""
        return (
            f"{what}, by {' '.join(entry['approximant'])} from {entry['f_low']:g} to "
            f"{entry['f_upper']:g} Hz{rate}, at a match of {_shown(entry['min_match'])}{floor}"
        )

    def covered_in_words(self, index: int) -> str:
        """Return how many signals of a list the finished bank covers."""
        entry = self._targets[index]
        return f"{entry['signals_covered']:,} of {entry['cover_signals']['signals']:,} are covered"

    def warnings(self) -> list[dict[str, Any]]:
        """Return what was found of each early-warning target, with its `f_upper`."""
        found = [
            one | {"f_upper": x["f_upper"]} for x in self._targets if (one := x.get("warning"))
        ]
        return sorted(found, key=lambda one: one["f_upper"])

    def paths(self) -> list[str]:
        """Return the files that the inputs came from."""
        found = [path for kind in NOISE_FILES for path in self.get("noise", {}).get(kind, ())]
        for one in self._targets:
            found += [one.get("population"), (one.get("cover_signals") or {}).get("file")]
        return [str(file_and_label(path)[0]) for path in found if path]

    def problem(
        self, index: int, like: PreparedProblem | None = None, **changes: Any
    ) -> PreparedProblem:
        """Return a target's problem: as it was, or else in the spectrum and the search of another,
        which also supplies any model of the user's."""
        settings: dict[str, Any] = self.settings(index) | {"region": self.regions[index]}
        if "approximant" not in changes:
            settings["approximant"] = with_users_models(settings["approximant"], like)
        if like is not None:
            settings |= {
                "search": like.search,
                "sky_maximization_method": like.sky_maximization_method,
            }
        spectrum = self.spectra()[0] if like is None else like.spectrum
        return PreparedProblem(Problem(spectrum=spectrum, **settings | changes))

    def target(
        self, index: int, problem: PreparedProblem, signals: SignalSet | None = None
    ) -> Target:
        """Return a target for this problem, which may differ from its own; yet to be posed."""
        entry = self._targets[index]
        same_end = problem.f_upper == entry["f_upper"]
        early, ends = (
            bool(entry[name]) and same_end for name in ("early_warning", "ends_with_band")
        )
        if entry["early_warning"] is None:  # not recorded
            early = ends = self._is_early_warning(problem)
        return Target(
            problem,
            signals or self.signals(index, problem),
            entry["coverage"],
            entry["placement"],
            entry["worst_match_floor"],
            entry["n_eff"],
            ends,
            early,
        )

    def _is_early_warning(self, problem: PreparedProblem) -> bool:
        """Return whether a band was for early warning, for shards that do not record that."""
        with suppress(InputError):  # It takes the spectrum above the band.
            problem = problem.but(spectrum=self._read(self.noise_options(), self.band)[0])
        return is_early_warning(problem)

    def has_own_population(self, index: int) -> bool:
        return "covered_population_digest" in self._targets[index]

    def signals(self, index: int, problem: PreparedProblem) -> SignalSet:
        """Return a target's signals: from the record, or from a file whose digest is the recorded
        one.
        """
        entry = self._targets[index]
        if given := entry.get("cover_signals"):
            if table := self._held(given["digest"]):
                return SignalList(table, given["file"])
            for path in self._places(given["file"]):
                with suppress(InputError):
                    table = read_signals(path, parameters=parameters_of(problem.approximant))
                    if table_digest(table) == given["digest"]:
                        return SignalList(table, path)
            raise self._lacks("its signals", given["file"], "Give them again")
        if not self.has_own_population(index):
            return WholeRegion() if entry["coverage_of"] == "region" else Uniform()
        digest, path = entry.get("population_sample_digest", ""), entry.get("population", "")
        if table := self._held(digest):
            return Population(table, digest, path, self._held(f"{digest}.fresh"))
        own = problem.but(region=self.regions[index])
        for place in self._places(path):
            with suppress(InputError):
                found = Population.read(place, own)
                if table_digest(found.posed(own)[1].weighted) == entry["covered_population_digest"]:
                    return found
        raise self._lacks("its population", path, "Give --population, or --coverage-of region")

    def sources(self, problem: PreparedProblem) -> Table | None:
        """Return the sources that the budget served, or else those that the lender covers; None
        if they were uniform in the region."""
        if table := self._held("budget"):
            return table
        if isinstance(signals := self.signals(self.lender, problem), Population):
            return signals.sources
        if not (digest := self.get("population_digest")):
            return None
        own = prepare(problem.but(region=self.regions[0]))
        for place in self._places(self.get("population")):
            with suppress(InputError):
                found = Population.read(place, own).sources
                if table_digest(sources_in(own.whole_chart, found, served_count(own))) == digest:
                    return found
        raise self._lacks("its budget's sources", self.get("population"), "Give --population")

    def has_spectrum(self, spectrum: Spectrum) -> bool:
        """Return whether this is the spectrum that the bank was made with."""
        try:
            found = sensitivity_in_band(spectrum, self._record["f_low"], self._record["f_upper"])
        except InputError:
            return False
        return found.digest == self._record["spectrum_digest"]

    def spectra(self, *bands: tuple[float, float]) -> tuple[Spectrum, list[Spectrum]]:
        """Return the spectrum and each detector's, good in the bank's own bands and in these."""
        low, high = min(x[0] for x in (self.band, *bands)), max(x[1] for x in (self.band, *bands))
        if (low, high) == self.band:
            return self._own_spectra
        return self._read(self.noise_options(), (low, high))

    @cached_property
    def _own_spectra(self) -> tuple[Spectrum, list[Spectrum]]:
        if "spectrum" not in self.get("inputs", ()):
            return self._read(
                self.noise_options(), (self._record["f_low"], self._record["f_upper"])
            )
        names = {"spectrum": self.get("spectrum_name", "the bank's spectrum")}
        names |= {f"detector{i}": name for i, name in enumerate(self.get("detector_names", ()))}
        tables = [self._held(key) or {} for key in names]
        found = [
            Spectrum(x["frequencies"], x["psd"], name) for x, name in zip(tables, names.values())
        ]
        return found[0], found[1:]

    def noise_options(self) -> dict[str, Any]:
        """Return options that give the bank's spectrum again, at any frequency."""
        noise, band = self.get("noise") or {}, (self._record["f_low"], self._record["f_upper"])
        files = {kind: noise[kind] for kind in NOISE_FILES if kind in noise}
        for place in (0, -1) if noise else ():
            options = noise | {x: [self._places(path)[place] for path in files[x]] for x in files}
            with suppress(InputError):
                spectrum = truncated(harmonic_mean(spectra_of(options)), *band, options)
                if self.has_spectrum(spectrum):
                    return options
                if not files:
                    log.warning("%s has changed since the bank was made.", spectrum.name)
                    return options
        what = "its spectrum"
        if "spectrum" in self.get("inputs", ()):
            what = "its spectrum but as it was used, from {:g} to {:g} Hz".format(*self.band)
        paths = " or ".join(path for kind in files.values() for path in kind)
        raise self._lacks(what, paths, "Give --psd-model, --psd-file or --asd-file")

    def _read(
        self, noise: Mapping[str, Any], band: tuple[float, float]
    ) -> tuple[Spectrum, list[Spectrum]]:
        """Return the spectrum and each detector's, from noise options."""
        spectrum = truncated(harmonic_mean(spectra_of(noise)), *band, noise)
        return spectrum, detector_spectra(noise, *band) if self.has_detectors else []

    def _held(self, key: str) -> Table | None:
        """Return a table that the record holds; None if it has none under that key."""
        text = self.get("inputs", {}).get(key)
        return None if text is None else unpacked(text, self.name)

    def _places(self, path: str | None) -> list[str]:
        """Return where an input was, and where it would be if it had moved with the bank."""
        if not path or not self._path:
            return [path] if path else []
        return [path, str(Path(self._path).with_name(os.path.basename(path)))]

    def _lacks(self, what: str, path: str | None, remedy: str) -> InputError:
        """Return the error for an input that is neither in the record nor in its file."""
        whose = self.name
        if part := part_record(self._record, Path(self._path or "")):
            whose += f", a sub-bank of {part['set']},"
        cause = f"{path} is gone or has changed" if path else "no file has that"
        return InputError(f"{whose} does not hold {what}, and {cause}. {remedy}.")

    def changes(self, index: int, target: Target, request: Mapping[str, Any]) -> list[str]:
        """Return in words how a new target and its request's record differ from one of these."""
        whole = ("detector_digests", "num_templates", "compression_tolerance")
        new = target.record() | {name: request.get(name) for name in whole}
        for derived in ("n_eff", "early_warning", "covered_population_digest"):
            new.pop(derived, None)
        old = {
            name: (self._record if name in whole else self._targets[index]).get(name)
            for name in new
        }
        old["spectrum_digest"] = (
            new["spectrum_digest"] if self.has_spectrum(target.problem.spectrum) else ""
        )
        for side in (old, new):
            side["cover_signals_digest"] = (side.pop("cover_signals", None) or {}).get("digest")
        return _changes(old, new)

    def changes_to(self, other: "Record") -> list[str]:
        """Return in words how another record's request differs from this one."""
        asked = (*_SETTINGS, "placement", "coverage", "coverage_of", "worst_match_floor")
        asked += ("spectrum_digest", "detector_digests", "population_sample_digest")
        asked += ("population_digest", "cover_signals", "num_templates", "random_seed")
        old, new = ({name: side.get(name) for name in asked} for side in (self, other))
        before, after = ([x.described(index) for index in range(1, len(x))] for x in (self, other))
        return [
            *_changes(old, new),
            *(f"it also covers {target}" for target in after if target not in before),
            *(f"it no longer lists {target}" for target in before if target not in after),
        ]


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Return a phrase for each setting that has changed."""
    return [
        _in_words(name) if "_digest" in name else f"{name} from {_shown(one)} to {_shown(other)}"
        for name, one, other in _differing(old, new)
    ]


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> str:
    """Return the settings in which two records differ, by name; empty if they ask the same."""
    return ", ".join(
        _in_words(name) if "digest" in name else f"{name} ({one}, not {other})"
        for name, one, other in _differing(first, second)
    )


def _differing(
    first: Mapping[str, Any], second: Mapping[str, Any]
) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name and both values of each setting in which two records differ."""
    for name in sorted((first.keys() | second.keys()) - set(_NOT_COMPARED)):
        one, other = (json.loads(encode({"": side.get(name)}))[""] for side in (first, second))
        if name == "other_regions":
            if len(one or ()) != len(other or ()) or any(map(differences, one or (), other or ())):
                yield "seed's_targets_digest", one, other
        elif isinstance(one, Mapping) and isinstance(other, Mapping):
            for key, *values in _differing(one, other):
                yield f"{name}_digest" if key == "digest" else key, values[0], values[1]
        elif one != other:
            yield name, one, other


def _in_words(digest: str) -> str:
    return f"the {digest.partition('_digest')[0].replace('_', ' ')}"


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def with_users_models(entries: Sequence[str], like: PreparedProblem | None) -> list[Any]:
    """Return the recorded rules, with the other problem's model wherever they name one of the
    user's."""
    given = {}
    if like is not None:
        for entry, waveform in zip(entries_of(like.approximant), like.models.values):
            name = split_approximant(entry)[0] if isinstance(entry, str) else None
            if name is None or names_a_file(name):
                given[waveform.name] = name or waveform.formulas
    found: list[Any] = []
    for entry in entries:
        name, where = split_approximant(entry)
        if names_a_file(name) and not given:
            raise InputError(
                "The bank was made with a model from a file, and opening a bank never runs code. "
                f"Name the model yourself, as in --approximant {name}."
            )
        # A bank has one such model, and its rows' fingerprints tell whether this is the same.
        model = next(iter(given.values())) if names_a_file(name) else given.get(name)
        if model is None or model == name:
            found.append(entry)
        else:
            found.append(f"{model}:{where}" if isinstance(model, str) else (model, where))
    return found
