#!/usr/bin/env bash
# filter.sh BANK INJECTIONS [OPTION ...]: search simulated noise and write triggers.hdf.
# SEARCH=pycbc_inspiral_skymax chooses that program.
set -eu
"${SEARCH:-pycbc_inspiral}" --bank-file "$1" --injection-file "$2" --output triggers.hdf \
  --channel-name H1:SIMULATED --gps-start-time 1000000000 --gps-end-time 1000000128 \
  --fake-strain aLIGOZeroDetHighPower --fake-strain-seed 1 --fake-strain-flow 10 \
  --fake-strain-sample-rate 2048 --sample-rate 2048 --strain-high-pass 15 --pad-data 8 \
  --psd-estimation median --psd-segment-length 4 --psd-segment-stride 2 --psd-inverse-length 4 \
  --low-frequency-cutoff 30 --segment-length 64 --segment-start-pad 12 --segment-end-pad 4 \
  --snr-threshold 5.5 --cluster-function symmetric --cluster-window 1 --chisq-bins 0 "${@:3}"
