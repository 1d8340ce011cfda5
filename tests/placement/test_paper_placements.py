import numpy as np
import pytest
from reference import SPINS, lal_fitting_factors, lal_waveform, problem, pycbc_match, rows
from scipy import stats

import pycbc_diffbank as diffbank


@pytest.mark.parametrize(
    "placement", ["random", pytest.param("stochastic", marks=pytest.mark.slow)]
)
def test_coverage_scatters_as_the_papers_formula_says(placement):
    task, n_eff = problem((2, 3), (1.5, 2)), 100
    signals = diffbank.sample_metric_density(task, 1500, seed=99)
    coverages = [
        diffbank.verify(
            diffbank.generate(task, placement=placement, n_eff=n_eff, seed=seed),
            task,
            signals=signals,
        ).summary["coverage"]
        for seed in range(16)
    ]
    error = np.hypot(diffbank.coverage_error(0.9, n_eff), diffbank.coverage_error(0.9, 1500))
    assert np.mean(coverages) == pytest.approx(0.9, abs=3 * error / 4 + 1 / n_eff)
    low, high = stats.chi2(15).interval(0.998)
    assert low < 15 * np.var(coverages, ddof=1) / error**2 < high


@pytest.mark.parametrize("placement", ["random", "stochastic"])
def test_coverage_holds_with_lalsuites_waveforms(placement):
    task = problem(region=SPINS, min_match=0.93)
    bank = diffbank.generate(task, placement=placement, coverage=0.8, n_eff=3000)
    signals = diffbank.sample_metric_density(task, 120, seed=7)
    covered = lal_fitting_factors(bank, signals, task, enough=0.93) >= 0.93
    assert covered.mean() == pytest.approx(0.8, abs=3 * diffbank.coverage_error(0.8, 120))


def test_no_stochastic_template_covers_another():
    bank = diffbank.generate(problem(), placement="stochastic")
    templates = [lal_waveform(row, 1 / 8, 8193) for row in rows(bank.columns)]
    assert (
        max(
            pycbc_match(templates[i], other, 40, 512)
            for i in range(len(bank))
            for other in templates[i + 1 : i + 5]
        )
        < 0.971
    )


@pytest.mark.parametrize("placement", ["random", "stochastic", "cover"])
def test_one_seed_gives_one_bank(placement):
    first, again, other = (
        diffbank.generate(problem(), placement=placement, seed=seed)["mass1"] for seed in (3, 3, 4)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
