#!/usr/bin/env bash
# The eccentric region of Dhurkunde and Nitz (arXiv:2311.00242), whole: millions of templates.
# Give a spectrum and any further options, such as
#   bash eccentric.sh --psd-model aLIGOZeroDetHighPower --nprocesses 8
exec pycbc_diffbank_generate --approximant TaylorF2Ecc --parameter eccentricity 0 0.28 \
  --min-mass1 1 --max-mass1 9 --min-mass2 1 --max-mass2 9 --max-total-mass 10 \
  --min-spin1z -0.1 --max-spin1z 0.1 --min-spin2z -0.1 --max-spin2z 0.1 \
  --tau0-start 40 --tau0-end 600 --f-low 20 --f-upper 1024 --min-match 0.965 \
  --output-file eccentric.hdf "$@"
