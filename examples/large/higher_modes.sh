#!/usr/bin/env bash
# The higher-mode bank of Harry et al. (arXiv:1709.09181), for a sky-maximised search.
# Give a spectrum and any further options, such as
#   bash higher_modes.sh --psd-model aLIGOZeroDetHighPower --nprocesses 4
exec pycbc_diffbank_generate --approximant IMRPhenomXHM --sky-maximization-method hom \
  --min-total-mass 50 --max-total-mass 400 --max-mass-ratio 10 \
  --min-mass1 25 --max-mass1 364 --min-mass2 4.5 --max-mass2 200 \
  --parameter inclination 0 3.1415926 --parameter coa_phase 0 6.2831853 \
  --f-low 10 --f-upper 1024 --min-match 0.97 --coverage-of population \
  --output-file higher_modes.hdf "$@"
