# What pycbc_diffbank needs of conda-forge. The README has the command that installs it there.
name: pycbc-diffbank
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11,<3.13
  - pip
  - setuptools >=68
  - h5py >=3.11,<4
  - igwn-ligolw >=2,<3
  - jax >=0.8,<0.11
  - jinja2>=3,<4
  - matplotlib-base >=3.8,<4
  - numpy >=2,<3
  - pycbc >=2.10
  - scipy >=1.15,<2
  - threadpoolctl
  - tqdm
  - webencodings
