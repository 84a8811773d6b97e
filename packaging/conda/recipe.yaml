# rattler-build build --recipe packaging/conda --variant python=3.12
package:
  name: gnuradio-sparse_isac
  version: 1.3.0

source:
  path: ../..

build:
  script:
    - >-
      cmake -B conda-build -G Ninja $CMAKE_ARGS -DCMAKE_INSTALL_PREFIX=$PREFIX
      -DCMAKE_INSTALL_LIBDIR=lib -DPython_EXECUTABLE=$PYTHON
    - cmake --build conda-build --parallel $CPU_COUNT
    - ctest --test-dir conda-build --tests-regex kernels --output-on-failure
    - cmake --install conda-build

# Nothing is linked against GNU Radio or NumPy, so one build serves all their versions.
requirements:
  build:
    - ${{ compiler('cxx') }}
    - cmake
    - ninja
  host:
    - fftw
    - pybind11 >=2.12
    - python
    - pyyaml
  run:
    - gnuradio-core 3.10.*
    - matplotlib-base
    - numpy
    - python
    - scipy
    - tomli
    - tqdm

tests:
  - script:
      - sparse-isac demo --json

about:
  summary: OFDM radar on sparse, non-uniform resources, for GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
