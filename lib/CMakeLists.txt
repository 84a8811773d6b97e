list(APPEND CMAKE_PREFIX_PATH $ENV{CONDA_PREFIX})
find_path(FFTW_INCLUDE_DIR fftw3.h)
find_library(FFTW_LIBRARY fftw3f)
find_library(FFTW_THREADS_LIBRARY fftw3f_threads)
if(NOT (FFTW_INCLUDE_DIR AND FFTW_LIBRARY AND FFTW_THREADS_LIBRARY))
  message(FATAL_ERROR "FFTW is missing: `sudo apt install libfftw3-dev`, or `conda install fftw`.")
endif()

# Static, so that the Python module needs no library path.
add_library(kernels STATIC
  dsp/batch_fft.cc dsp/fft.cc dsp/filters.cc dsp/grid.cc dsp/hermitian.cc dsp/products.cc
  dsp/short_time.cc dsp/solve.cc dsp/uneven_fft.cc
  emulation/cloud.cc emulation/echoes.cc emulation/hops.cc emulation/noise.cc
  estimators/autocorrelation/lag_spectrum.cc
  estimators/map/aliases.cc estimators/map/array_periodogram.cc estimators/map/cfar.cc
  estimators/map/periodogram.cc estimators/map/tones.cc
  estimators/patches/images.cc estimators/patches/normal_equations.cc
  estimators/patches/patch_lines.cc estimators/patches/patches.cc estimators/patches/points.cc
  estimators/patches/skeleton.cc
  ofdm/ofdm.cc
  receiver/distortion.cc
  receiver/ici.cc
  receiver/symbols.cc)
set_target_properties(kernels PROPERTIES
  OUTPUT_NAME gnuradio-sparse_isac POSITION_INDEPENDENT_CODE ON)
target_compile_features(kernels PUBLIC cxx_std_17)
target_include_directories(kernels
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
  PRIVATE ${CMAKE_CURRENT_SOURCE_DIR} ${FFTW_INCLUDE_DIR})
target_link_libraries(kernels PRIVATE ${FFTW_THREADS_LIBRARY} ${FFTW_LIBRARY})
# Not -ffast-math: NaN must survive, since that is how a bad CPI is noticed.
target_compile_options(kernels PRIVATE
  -fopenmp-simd -fno-math-errno -fno-trapping-math $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)

include(CheckCXXSourceCompiles)
set(CMAKE_REQUIRED_INCLUDES ${CMAKE_CURRENT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
set(CMAKE_REQUIRED_FLAGS -std=c++17)
check_cxx_source_compiles([[
  #define SPARSE_ISAC_HAVE_CLONES
  #include "dsp/simd.h"
  VECTORISED int narrow() { return 0; }
  WIDELY_VECTORISED int wide() { return 0; }
  int main() { return narrow() + wide() + gr::sparse_isac::has_wide_vectors(); }]]
  SPARSE_ISAC_HAVE_CLONES)
if(SPARSE_ISAC_HAVE_CLONES)
  target_compile_definitions(kernels PRIVATE SPARSE_ISAC_HAVE_CLONES)
endif()

if(BUILD_TESTING)
  add_executable(qa_kernels qa_kernels.cc)
  target_link_libraries(qa_kernels kernels)
  target_include_directories(qa_kernels PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
  target_compile_options(qa_kernels PRIVATE -fopenmp-simd)
  add_test(NAME kernels COMMAND qa_kernels)
endif()

if(NOT SKBUILD)
  set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-sparse_isac)
  include(CMakePackageConfigHelpers)
  write_basic_package_version_file(gnuradio-sparse_isacConfigVersion.cmake
    COMPATIBILITY SameMajorVersion)
  install(TARGETS kernels EXPORT kernels)
  install(EXPORT kernels NAMESPACE sparse_isac:: FILE gnuradio-sparse_isacConfig.cmake
    DESTINATION ${package_dir})
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/gnuradio-sparse_isacConfigVersion.cmake
    DESTINATION ${package_dir})
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ TYPE INCLUDE)
endif()
