# The first python3 on PATH is often not the one that GNU Radio was built for.
if(NOT Python_EXECUTABLE)
  string(REPLACE ":" ";" folders "$ENV{PATH}:/usr/bin")
  foreach(folder IN LISTS folders)
    execute_process(COMMAND ${folder}/python3 -c "import gnuradio.gr"
      RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
    if(status EQUAL 0)
      set(Python_EXECUTABLE ${folder}/python3 CACHE FILEPATH "The Python of GNU Radio")
      break()
    endif()
  endforeach()
  if(NOT Python_EXECUTABLE)
    message(FATAL_ERROR "No python3 here imports gnuradio. Install it, or set Python_EXECUTABLE.")
  endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

set(bindings module.cc dsp.cc emulation.cc ofdm.cc receiver.cc serial.cc uncaught.cc
  estimators/images.cc estimators/patches.cc estimators/spectra.cc estimators/tones.cc)
list(TRANSFORM bindings PREPEND sparse_isac/bindings/)
pybind11_add_module(_native NO_EXTRAS ${bindings})
# Each unit would parse pybind11 anew.
set_target_properties(_native PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 6)
target_link_libraries(_native PRIVATE kernels)
# FFTW may lie where the loader does not look, as in a conda environment.
set_target_properties(_native PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
# The bindings have no hot loop, and would take most of the build's time.
target_compile_options(_native PRIVATE -O1)

set(definitions ${PROJECT_BINARY_DIR}/grc)
add_custom_target(definitions ALL
  ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/grc/expand.py ${definitions})

if(SKBUILD)
  set(GR_PYTHON_DIR .)
else()
  if(NOT GR_PYTHON_DIR)
    # A folder under the prefix that Python already searches, if there is one.
    execute_process(OUTPUT_VARIABLE GR_PYTHON_DIR COMMAND ${Python_EXECUTABLE} -c [[
import os, site, sys
lib = os.path.join(os.path.abspath(sys.argv[1]), "lib")
known = [p for p in site.getsitepackages() if p.startswith(lib + os.sep)]
usual = os.path.join(lib, "python%d.%d" % sys.version_info[:2], "site-packages")
print(os.path.relpath((known + [usual])[0], sys.argv[1]), end="")]] ${CMAKE_INSTALL_PREFIX})
  endif()
  if(IS_ABSOLUTE ${GR_PYTHON_DIR})
    set(PACKAGES_FROM_BIN ${GR_PYTHON_DIR})
  else()
    file(RELATIVE_PATH PACKAGES_FROM_BIN /${CMAKE_INSTALL_BINDIR} /${GR_PYTHON_DIR})
  endif()
  configure_file(sparse-isac.in sparse-isac @ONLY)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/sparse-isac TYPE BIN)
  install(DIRECTORY ${definitions}/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/examples/
    DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/sparse_isac PATTERN __pycache__ EXCLUDE)
endif()

set(package ${GR_PYTHON_DIR}/gnuradio/sparse_isac)
install(TARGETS _native DESTINATION ${package}/kernels)
install(DIRECTORY sparse_isac/ DESTINATION ${package}
  PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)
# A wheel has no share/ that GRC searches, so the package carries the definitions and examples too.
install(DIRECTORY ${definitions} ${PROJECT_SOURCE_DIR}/examples DESTINATION ${package}
  PATTERN __pycache__ EXCLUDE)

if(BUILD_TESTING AND NOT SKBUILD)
  set(stage ${PROJECT_BINARY_DIR}/stage)
  set(environment PYTHONPATH=${stage}/${GR_PYTHON_DIR})
  set(pytest ${Python_EXECUTABLE} -m pytest -p no:cacheprovider)
  add_test(NAME stage COMMAND ${CMAKE_COMMAND} --install ${PROJECT_BINARY_DIR} --prefix ${stage})
  set_tests_properties(stage PROPERTIES FIXTURES_SETUP staged)
  if(ENABLE_SANITIZERS)
    # Python was not built with ASan, which must come first, and must see C++'s exceptions.
    foreach(library libasan.so libstdc++.so)
      execute_process(COMMAND ${CMAKE_CXX_COMPILER} -print-file-name=${library}
        OUTPUT_VARIABLE path OUTPUT_STRIP_TRAILING_WHITESPACE)
      string(APPEND preloaded "${path}:")
    endforeach()
    list(APPEND environment LD_PRELOAD=${preloaded} ASAN_OPTIONS=detect_leaks=0)
    list(APPEND pytest --capture=sys tests/kernels/test_kernels.py)
  else()
    add_test(NAME demo COMMAND ${stage}/${CMAKE_INSTALL_BINDIR}/sparse-isac demo --json)
    set_tests_properties(demo PROPERTIES FIXTURES_REQUIRED staged PASS_REGULAR_EXPRESSION "\"range_m\"")
  endif()
  execute_process(COMMAND ${Python_EXECUTABLE} -c "import xdist, pytest_timeout, hypothesis"
    RESULT_VARIABLE lacks_pytest OUTPUT_QUIET ERROR_QUIET)
  add_test(NAME python COMMAND ${pytest} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
  set_tests_properties(python PROPERTIES FIXTURES_REQUIRED staged ENVIRONMENT "${environment}")
  if(NOT lacks_pytest EQUAL 0)
    message(STATUS "ctest leaves out the Python tests: they need the dev extra of pyproject.toml")
    set_tests_properties(python PROPERTIES DISABLED ON)
  endif()
endif()
