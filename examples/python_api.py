"""Build, write and verify a small bank."""

import pycbc_diffbank as diffbank

problem = diffbank.Problem(
    region=diffbank.Region(mass1=(3, 6), mass2=(3, 6), spin1z=(-0.5, 0.5), spin2z=(-0.5, 0.5)),
    spectrum=diffbank.model_spectrum("aLIGOZeroDetHighPower"),
    approximant="TaylorF2",
    f_low=30,
    f_upper=1024,
    min_match=0.97,
)
bank = diffbank.generate(problem, seed=1, progress=True)
diffbank.write_bank(bank, "bank.hdf", "bank.xml.gz")
summary = diffbank.verify(bank, problem).summary
print(f"{len(bank)} templates cover {summary['coverage']:.2%} of fresh signals")
