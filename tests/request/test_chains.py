"""Whatever commands a bank passes through, it keeps its targets and its rows' waveforms."""

import contextlib
import shutil
import tempfile
from pathlib import Path

import numpy as np
from commands import split
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import filtered, problem, spectrum

import pycbc_diffbank as diffbank
from pycbc_diffbank.cli import compress, generate, merge

# A target is (the range of mass1, f_low, f_upper, the minimal match). 60 Hz is an early warning.
targets = st.tuples(
    st.sampled_from([(5.0, 5.3), (5.2, 5.6), (5.0, 5.6)]),
    st.sampled_from([40, 50]),
    st.sampled_from([60, 512]),
    st.sampled_from([0.95, 0.98]),
)
flags = st.sampled_from(["", "--prune-seed", "--prune-seed --replace-region", "--split 2"])
steps = st.one_of(
    st.tuples(st.sampled_from(["generate", "shards"]), targets, flags),
    st.tuples(st.sampled_from(["refresh", "move", "compress"]), st.none(), st.just("")),
)


def options_of(target):
    (low, high), f_low, f_upper, match = target
    masses = f"--min-mass1 {low} --max-mass1 {high} --min-mass2 4 --max-mass2 4.1"
    return (
        f"{masses} --approximant TaylorF2 --f-low {f_low} --f-upper {f_upper} --min-match {match}"
    )


def call(module, *words):
    assert module.main(split([*words, "--quiet"])) == 0


class Chain:
    """The latest bank, with the noise and the targets that it must serve."""

    def __init__(self):
        self.bank, self.targets, self.tilt, self.count = None, [], 0.0, 0

    def noise(self):
        f = np.geomspace(10, 2048, 300)
        return diffbank.Spectrum(f, spectrum()(f) * (f / 100) ** self.tilt)

    def step(self, kind, target, flags):
        self.count += 1
        (folder := Path(f"step{self.count}")).mkdir()
        new, seed = folder / "bank.hdf", f"--seed-bank {self.bank}" if self.bank else ""
        self.tilt += 0.3 * (kind == "refresh")
        np.savetxt("psd.txt", np.column_stack([self.noise().frequencies, self.noise().psd]))
        if kind == "move":
            shutil.rmtree(folder)
            self.bank.parent.rename(folder)
        elif kind == "compress":
            call(compress, "--bank-file", self.bank, "--tolerance 1e-4 --sample-rate 1024 -O", new)
        elif kind == "refresh":
            call(generate, seed, "--psd-file psd.txt -O", new)
        else:
            sharing, cutting = ("", flags) if "split" in flags else (flags * bool(seed), "")
            line = options_of(target), "--psd-file psd.txt", seed, sharing
            if kind == "generate":
                call(generate, *line, cutting, "-O", new)
            else:
                for shard in range(2):
                    call(generate, *line, f"--shard {shard}/2 -O shard{shard}.hdf")
                call(merge, "shard0.hdf shard1.hdf", cutting, "-O", new)
            self.targets = [target, *([] if "replace" in flags else self.targets)]
        Path("psd.txt").unlink()
        self.bank = new


def asks_as_much(recorded, target):
    (low, high), f_low, f_upper, match = target
    bounds = recorded["region"]["mass1"]
    return (
        bounds[0] <= low
        and high <= bounds[1]
        and recorded["f_low"] <= f_low
        and recorded["f_upper"] == f_upper
        and recorded["min_match"] >= match
    )


@settings(max_examples=3)
@given(targets, st.lists(steps, min_size=2, max_size=4))
@example(
    ((5.0, 5.3), 40, 60, 0.98),
    [
        ("shards", ((5.0, 5.6), 50, 512, 0.95), "--prune-seed"),
        ("compress", None, ""),
        ("move", None, ""),
        ("refresh", None, ""),
    ],
)
def test_any_chain_of_commands(first, further):
    with tempfile.TemporaryDirectory(dir=".") as folder, contextlib.chdir(folder):
        chain, waveforms = Chain(), {}
        for step in [("generate", first, ""), *further]:
            chain.step(*step)
            bank = diffbank.read_bank(chain.bank)
            recorded = [bank.provenance, *bank.provenance.get("other_regions", ())]
            made = filtered(chain.bank, 1 / 4, 512, enable_compressed_waveforms=False)
            for name, waveform in zip(bank["template_hash"], made):
                assert np.array_equal(
                    waveforms.setdefault(name, waveform.numpy()), waveform.numpy()
                )

            ends = np.array([np.flatnonzero(one.numpy())[-1] / 4 for one in made])
            for target in set(chain.targets):
                assert any(asks_as_much(one, target) for one in recorded), target
                mass1, f_low, f_upper, match = target
                band = {"f_low": f_low, "f_upper": f_upper, "spectrum": chain.noise()}
                task = problem(mass1, (4, 4.1), min_match=match, **band)
                serving = diffbank.Bank(bank[ends <= f_upper].columns)  # with no record to go by
                found = diffbank.verify(serving, task, signals=["uniform", "edges"], count=100)
                assert found.summary["coverage"] >= 0.96, target  # 0.99, and its scatter
