#!/usr/bin/env bash
# Precessing binaries of a neutron star and a black hole: about 250,000 templates.
# Give a spectrum and any further options, such as
#   bash precessing.sh --psd-model aLIGOZeroDetHighPower --nprocesses 4
exec pycbc_diffbank_generate --approximant IMRPhenomXP \
  --min-mass1 6 --max-mass1 10 --min-mass2 1.2 --max-mass2 1.6 \
  --parameter spin1x 0 0.5 --parameter inclination 0 3.1415926 \
  --parameter coa_phase 0 6.2831853 --parameter long_asc_nodes 0 1.5707963 \
  --f-low 30 --f-upper 512 --min-match 0.95 --output-file precessing.hdf "$@"
