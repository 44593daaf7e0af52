# rattler-build build --recipe packaging/conda --channel conda-forge
package:
  name: gosf_dist
  version: 0.1.0

source:
  path: ../..
  filter: [gosf_dist/**, packaging/**, pyproject.toml, README.md, LICENSE]

build:
  noarch: python
  # Kernels fit one processor and one numba, so they are compiled where the package is installed.
  script:
    - python -m pip install --no-deps --no-build-isolation .
    - install -m 755 packaging/compile-kernels.sh "$PREFIX/bin/gosf-compile-kernels"
    - install -m 755 packaging/conda/after-install.sh "$PREFIX/bin/.gosf_dist-post-link.sh"
    - install -m 755 packaging/conda/before-removal.sh "$PREFIX/bin/.gosf_dist-pre-unlink.sh"
  python:
    entry_points:
      - gosf = gosf_dist.cli:main

requirements:
  host:
    - python 3.11.*
    - hatchling >=1.27
    - pip
  run:
    - python >=3.11
    - click >=8.2
    - cryptography >=42
    - dask-core >=2025.1
    - distributed >=2025.1
    - filelock >=4.6.2
    - fsspec >=2024.12
    - google-crc32c >=1.6
    - jinja2 >=3.1
    - matplotlib-base >=3.10
    - numba >=0.61
    - numpy >=2.0
    - pandas >=2.2.2
    - psutil >=5.9.4
    - pyarrow >=17
    - pyyaml >=6
    - rich >=13
    - scipy >=1.14
    - threadpoolctl >=3.5
    - xarray >=2025.7.1
    - zarr >=3.1

tests:
  - script:
      - gosf demo --quiet

about:
  summary: Does your model fit better than the best that chance could do on your matrix?
  license: MIT
  license_file: LICENSE
