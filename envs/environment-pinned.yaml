# The exact versions behind the published figures: conda env create --file envs/environment-pinned.yaml
# Those were made with PyPI's builds, so conda provides only Python. requirements.txt pins the indirect ones.
name: polyray
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11.7
  - pip
  - pip:
      - --constraint requirements.txt
      - astra-toolbox==2.5.0; (sys_platform == 'linux' and platform_machine == 'x86_64') or platform_machine == 'AMD64'
      - filelock==4.7.0
      - finufft==2.6.0
      - h5py==3.16.0
      - hdf5plugin==7.1.0
      - imagecodecs==2026.3.6
      - jinja2==3.1.6
      - lazy-loader==0.6
      - markdown-it-py==4.4.0
      - matplotlib==3.11.2
      - natsort==8.4.0
      - nibabel==5.5.0
      - numba==0.68.1
      - numpy==2.4.6
      - pandas==3.1.2
      - pillow==13.0.0
      - platformdirs==4.16.0
      - psutil==7.2.2
      - pydantic==2.14.4
      - pydicom==3.0.2
      - pydicom-data==1.0.0
      - pyjpegls==1.5.1
      - pylatexenc==2.11
      - pylibjpeg==2.1.0
      - pylibjpeg-libjpeg==2.5.0
      - pylibjpeg-openjpeg==2.6.0
      - pyyaml==6.0.5
      - rich==15.0.0
      - scikit-image==0.26.0
      - scipy==1.17.1
      - seaborn==0.13.2
      - snakemake==9.27.2
      - spekpy==2.5.4
      - threadpoolctl==3.8.0
      - tifffile==2026.3.3
      - typer==0.29.5
      - xraylib==4.3.0
      - --editable ..
