#!/usr/bin/env bash
# From a model in a file to a bank, and on to triggers. Writes into the current folder.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
export PYCBC_DIFFBANK_MODEL=$here/model.py:model  # how the search finds the model

pycbc_diffbank_generate --approximant "$PYCBC_DIFFBANK_MODEL" --parameter dipole 0 0.002 \
  --min-mass1 5.2 --max-mass1 5.8 --min-mass2 4.3 --max-mass2 4.7 \
  --f-low 30 --f-upper 1024 --min-match 0.97 --psd-model aLIGOZeroDetHighPower \
  --output-file bank.hdf
bash "$here/../search/inject.sh" 5.5 4.5
bash "$here/../search/filter.sh" bank.hdf injection.xml
