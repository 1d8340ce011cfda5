#!/usr/bin/env bash
# inject.sh MASS1 MASS2: write injection.xml, one loud signal that merges near GPS 1000000070.
set -eu
lalapps_inspinj --output injection.xml --seed 1 --waveform IMRPhenomDpseudoFourPN --f-lower 25 \
  --m-distr fixMasses --fixed-mass1 "$1" --fixed-mass2 "$2" --disable-spin \
  --t-distr fixed --gps-start-time 1000000070 --gps-end-time 1000000071 --time-step 10 \
  --d-distr uniform --min-distance 150000 --max-distance 150001 \
  --l-distr random --i-distr fixed --fixed-inc 0 --taper-injection start
