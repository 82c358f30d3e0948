# The environment that `snakemake --sdm conda` builds for the rules: all that polyray depends on.
# Jobs take polyray itself from beside Snakemake, so they run the code that planned them.
channels:
  - conda-forge
  # No `nodefaults`: conda 26.7 takes it for a channel, and fails on a mirror that has none of that name.
dependencies:
  - python>=3.11,<3.14
  - filelock>=3.32
  - h5py>=3.11
  - imagecodecs>=2024.6.1
  - jinja2>=3.1
  - lazy-loader>=0.4
  - markdown-it-py>=3.0
  - matplotlib-base>=3.9
  - natsort>=8.4
  - nibabel>=5.2
  - numba>=0.61,<0.69
  - numpy>=2.0
  - pandas>=2.2.2
  - pillow>=10.3
  - platformdirs>=4.0
  - psutil>=5.9
  - pydantic>=2.9
  - pydicom>=3.0
  - pylatexenc>=2.10
  - pyyaml>=6.0
  - rich>=13.7
  - scikit-image>=0.24
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tifffile>=2024.7.2
  - typer>=0.16
  - xraylib>=4.1.5
  - pip
  - pip:
      - astra-toolbox>=2.2; (sys_platform == 'linux' and platform_machine == 'x86_64') or platform_machine == 'AMD64'
      - finufft>=2.3.1
      - hdf5plugin>=5.0
      - pydicom-data>=1.0
      - pyjpegls>=1.4
      - pylibjpeg>=2.0
      - pylibjpeg-libjpeg>=2.2
      - pylibjpeg-openjpeg>=2.3
      - seaborn>=0.13
      - spekpy>=2.5.3
