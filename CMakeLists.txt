cmake_minimum_required(VERSION 3.18)
project(gr-sparse_isac VERSION 1.3.0 LANGUAGES CXX)

option(ENABLE_PYTHON "Build the Python module and the blocks" ON)
option(ENABLE_WERROR "Treat warnings as errors" OFF)
option(ENABLE_SANITIZERS "Build with AddressSanitizer and UBSan" OFF)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(GNUInstallDirs)
include(CTest)
add_compile_options(-Wall -Wextra $<$<BOOL:${ENABLE_WERROR}>:-Werror>)
if(ENABLE_SANITIZERS)
  # At -O3 and with full debug information, the instrumented kernels take very long to compile.
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -O1 -g1)
  add_link_options(-fsanitize=address,undefined)
endif()

add_subdirectory(lib)
if(ENABLE_PYTHON)
  add_subdirectory(python)
endif()
