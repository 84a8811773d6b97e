# A project of its own, so that nothing here is installed with the module.
cmake_minimum_required(VERSION 3.18)
project(virtual_radio LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# It is built where it runs. The wire must leave most of two cores to the flowgraph.
add_compile_options(-O3 -march=native -fcx-limited-range -fno-math-errno -fno-trapping-math
                    -Wall -Wextra -Werror)
find_library(UHD uhd REQUIRED)
find_library(SOAPY SoapySDR REQUIRED)

add_library(radio STATIC radio.cc wire.cc)
add_library(virtual_usrp MODULE uhd_device.cc)
target_link_libraries(virtual_usrp radio ${UHD})
add_library(virtual_pluto MODULE soapy_device.cc)
target_link_libraries(virtual_pluto radio ${SOAPY})
set_target_properties(virtual_usrp PROPERTIES LIBRARY_OUTPUT_DIRECTORY uhd)
set_target_properties(virtual_pluto PROPERTIES LIBRARY_OUTPUT_DIRECTORY soapy)
