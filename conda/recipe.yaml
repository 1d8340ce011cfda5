# rattler-build build --recipe conda/recipe.yaml --channel conda-forge
# For conda-forge itself, the source becomes a release's url and sha256.
context:
  version: "1.5.0"

package:
  name: pycbc_diffbank
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  skip: win or match(python, "<3.11")
  script: python -m pip install . --no-deps --no-build-isolation -vv

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ stdlib("c") }}
  host:
    - python
    - pip
    - setuptools >=68
  run:
    - python
    - h5py >=3.11,<4
    - igwn-ligolw >=2,<3
    - jax >=0.8,<0.11
    - jinja2 >=3,<4
    - matplotlib-base >=3.8,<4
    - numpy >=2,<3
    - pycbc >=2.10
    - scipy >=1.15,<2
    - threadpoolctl
    - tqdm
    - webencodings

tests:
  - script:
      - >-
        pycbc_diffbank_generate --approximant IMRPhenomD --min-mass1 8 --max-mass1 12
        --min-mass2 8 --max-mass2 12 --f-low 30 --f-upper 512 --min-match 0.97
        --psd-model aLIGOZeroDetHighPower --output-file bank.hdf bank.xml.gz
      - pycbc_diffbank_verify --bank-file bank.hdf --require-coverage 0.99
      - python -c "from pycbc.waveform import fd_approximants; assert 'JaxTaylorF2' in fd_approximants()"

about:
  summary: Gravitational-wave template banks from differentiable waveforms, as a PyCBC plugin
