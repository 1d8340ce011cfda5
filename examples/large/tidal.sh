#!/usr/bin/env bash
# The sub-solar tidal bank of Kacanja et al. (arXiv:2602.12115), whole: millions of templates.
# Give a spectrum and any further options, such as
#   bash tidal.sh --asd-file asd.txt --nprocesses 8
exec pycbc_diffbank_generate --input-config "$(dirname "$0")/tidal.ini" \
  --tau0-start 340 --tau0-end 27650 --cap-duration 512 --f-low 20 --f-upper 1024 --min-match 0.95 \
  --sample-rate 2048 --output-file tidal.hdf "$@"
