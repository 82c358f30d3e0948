# conda env create --file envs/environment.yaml
# conda activate polyray
# pip install --no-deps --editable .
name: polyray
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - astra-toolbox>=2.2
  - h5py>=3.10
  - matplotlib-base>=3.8
  - nibabel>=5.2
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - pillow>=10.3
  - pydantic>=2.9
  - pydicom>=3.0
  - pyyaml>=6.0
  - rich>=13.7
  - scipy>=1.13
  - seaborn>=0.13
  - snakemake>=9.0
  - threadpoolctl>=3.5
  - tifffile>=2024.2
  - typer>=0.12
  - xraylib>=4.1
  - pip
  - pip:
      - pydicom-data>=1.0
      - pyjpegls>=1.4
      - pylibjpeg>=2.0
      - pylibjpeg-libjpeg>=2.2
      - pylibjpeg-openjpeg>=2.3
      - spekpy>=2.5
