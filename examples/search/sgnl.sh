#!/usr/bin/env bash
# sgnl.sh BANK.xml.gz PSD.xml.gz: split a bank for SGNL, and compress its first part to svd.xml.gz.
set -eu
sgnl-inspiral-bank-splitter "$1" --instrument H1 --approximant 0:1000:TaylorF2 \
  --f-low 30 --f-final 1024 --sort-by mchirp --n 6 --overlap 2 --num-banks 2 \
  --output-path split --stats-file split.json
parts=(split/*.xml.gz)
sgnl-inspiral-svd-bank --template-banks "${parts[0]}" --reference-psd "$2" \
  --flow 30 --sample-rate 2048 --write-svd-bank svd.xml.gz
