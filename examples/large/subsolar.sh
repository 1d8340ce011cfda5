#!/usr/bin/env bash
# The region of GstLAL's bank for sub-solar masses (Hanna et al., arXiv:2412.10951), whole: over a
# million templates. Give a spectrum and any further options, such as
#   bash subsolar.sh --asd-file asd.txt --nprocesses 8
exec pycbc_diffbank_generate --min-mass1 0.2 --max-mass1 10 --min-mass2 0.2 --max-mass2 1 \
  --max-mass-ratio 10 --ns-bh-boundary-mass 0.5 --max-ns-spin-mag 0.1 --max-bh-spin-mag 0.9 \
  --approximant IMRPhenomD --cap-duration 128 --f-low 45 --f-upper 1024 --min-match 0.965 \
  --output-file subsolar.hdf "$@"
