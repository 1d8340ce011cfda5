#!/usr/bin/env bash
# A slice of the sub-solar tidal region. Give a spectrum and any further options, such as
#   bash tidal.sh --psd-model aLIGOZeroDetHighPower --tau0-start 320 --tau0-end 27650 --dry-run
exec pycbc_diffbank_generate --input-config "$(dirname "$0")/tidal.ini" \
  --tau0-start 1000 --tau0-end 1005 --f-low 20 --f-upper 800 --min-match 0.95 \
  --output-file tidal.hdf "$@"
