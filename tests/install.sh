#!/usr/bin/env bash
# Installs a copy of the checkout in three ways, and uses each from elsewhere.
# Usage: tests/install.sh EMPTY_FOLDER
set -euo pipefail
root=$(dirname "$(dirname "$(readlink -f "$0")")")
cd "$1"
work=$PWD
export PATH=/usr/bin:/bin CMAKE_BUILD_PARALLEL_LEVEL=$(nproc)
unset PYTHONPATH GRC_BLOCKS_PATH

mkdir source
cp -r "$root"/{CMakeLists.txt,LICENSE,README.md,pyproject.toml,examples,grc,include,lib,python} source
git -C source init -q
git -C source add .
git -C source -c user.name=test -c user.email=test@example.org commit -qm copy

check() (
  mkdir "$work/use-$1" && cd "$work/use-$1"
  "$2" demo | grep "refined: .* found"
  # The one command that doctor prints must let a plain grcc find the blocks.
  eval "$("$2" doctor | sed -n 's/^ *fix: \(export .*\)/\1/p')"
  "$2" doctor | grep "GRC finds the blocks"
  "$2" grc --examples examples
  grcc -o . examples/simulation.grc | grep -F "$work/$1/"
  test -s simulation.py
  echo "$1: ok"
)

python3 -m venv --system-site-packages wheel
wheel/bin/pip wheel -q -w dist ./source
wheel/bin/pip install -q dist/*.whl
check wheel "$work/wheel/bin/sparse-isac"

python3 -m venv --system-site-packages git
git/bin/pip install -q "git+file://$work/source"
check git "$work/git/bin/sparse-isac"

cmake -S source -B build -DCMAKE_INSTALL_PREFIX="$work/prefix" >/dev/null
cmake --build build >/dev/null
ctest --test-dir build --exclude-regex python --output-on-failure >ctest.log || { cat ctest.log; exit 1; }
cmake --install build >/dev/null
rm -rf build source
check prefix "$work/prefix/bin/sparse-isac"

# A C++ program finds the kernels through the CMake package.
cmake -S "$root/tests/consumer" -B consumer -DCMAKE_PREFIX_PATH="$work/prefix" >/dev/null
cmake --build consumer >/dev/null
consumer/consumer
echo "consumer: ok"

# In a venv that cannot see GNU Radio, doctor says so.
python3 -m venv --without-pip closed
wheel/bin/pip --python closed/bin/python install -q --no-deps dist/gr_*.whl
(closed/bin/sparse-isac doctor || true) | grep "wrong Python"
echo "doctor: ok"
