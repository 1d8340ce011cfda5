#!/usr/bin/env bash
# The precessing bank of Schmidt et al. (arXiv:2302.00436), for a sky-maximised search.
# Give a spectrum and any further options, such as
#   bash precessing.sh --psd-model aLIGO175MpcT1800545 --nprocesses 4
exec pycbc_diffbank_generate --approximant IMRPhenomXP --sky-maximization-method precessing \
  --min-mass1 8 --max-mass1 70 --min-mass2 8 --max-mass2 70 --max-mass-ratio 6 \
  --min-spin1z -0.9 --max-spin1z 0.9 --min-spin2z -0.99 --max-spin2z 0.99 \
  --parameter spin1x 0 0.9 --parameter inclination 0 3.1415926 \
  --constraint 'spin1x ** 2 + spin1z ** 2 <= 0.81' \
  --f-low 15 --f-upper 1024 --min-match 0.97 --coverage 0.97 --coverage-of population \
  --output-file precessing.hdf "$@"
