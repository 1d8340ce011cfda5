#!/usr/bin/env bash
# gstlal.sh BANK.xml.gz MASS_MODEL.h5 PSD.xml.gz MASS1 MASS2: from a bank to a recovered injection.
#
# Run it in an empty folder, with GstLAL's programs on the PATH. The bank is one of TaylorF2 from 30
# to 1024 Hz, made with --search gstlal, and the PSD has H1 and L1. It writes candidates.xml.gz.
set -eu
bank=$1 mass_model=$(realpath "$2") psd=$3
start=1000000000 end=1000000256 merger=1000000180
export GSTLAL_FIR_WHITEN=0
mkdir -p split

gstlal_inspiral_bank_splitter "$bank" --approximant 0:1000:TaylorF2 --f-low 30 --f-final 1024 \
  --instrument H1 --n 100 --overlap 0 --num-banks 1 --output-path split \
  --stats-file split.json
parts=(split/*.xml.gz)
for detector in H1 L1; do
  gstlal_inspiral_svd_bank "${parts[0]}" --flow 30 --sample-rate 2048 --reference-psd "$psd" \
    --instrument-override $detector --write-svd-bank $detector-SVD-0-0.xml.gz
done
gstlal_inspiral_create_prior_diststats --instrument H1 --instrument L1 --svd-file H1-SVD-0-0.xml.gz \
  --mass-model-file "$mass_model" --write-likelihood H1L1-PRIOR-0-0.xml.gz

python "$(dirname "$0")/gstlal_inputs.py" "$psd" $start $end $merger "$4" "$5"

# gstlal_inspiral serves its status on every network interface, so it gets a namespace with none.
if ! unshare --map-root-user --net true; then
  echo "No network namespace can be made here, so gstlal_inspiral is not run." >&2
  exit 3
fi
unshare --map-root-user --net gstlal_inspiral --disable-service-discovery \
  --data-source frames --frame-cache frames.cache --channel-name H1=FAKE --channel-name L1=FAKE \
  --gps-start-time $start --gps-end-time $end --reference-psd "$psd" --psd-fft-length 4 \
  --svd-bank H1-SVD-0-0.xml.gz --svd-bank L1-SVD-0-0.xml.gz --time-slide-file slides.xml \
  --ranking-stat-input H1L1-PRIOR-0-0.xml.gz --likelihood-snapshot-interval 1000 \
  --ranking-stat-output H1L1-STATS-0-0.xml.gz --output candidates.xml.gz
