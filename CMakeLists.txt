# The kernels. A CPU gets one library for each instruction set, of which `jaxmesh._kernels` loads the
# best that the machine has. Separate libraries cannot leak wide instructions into each other's code.
# A GPU gets one more, if nvcc is found.

cmake_minimum_required(VERSION 3.20)
project(jaxmesh LANGUAGES CXX)

option(JAXMESH_STRICT "Treat warnings as errors" OFF)
option(JAXMESH_THREADS "Also build the GPU's kernels for CPU threads, to test them" OFF)
set(JAXMESH_CUDA AUTO CACHE STRING "Build the CUDA kernels: ON, OFF, or AUTO if they can be")
set(JAXMESH_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM" OR MSVC)
  message(FATAL_ERROR "The kernels need the vector types of GCC or Clang")
endif()

find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import jaxlib; print(jaxlib.__path__[0], end='')"
  OUTPUT_VARIABLE jaxlib COMMAND_ERROR_IS_FATAL ANY)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_SHARED_MODULE_PREFIX lib)
set(CMAKE_SHARED_MODULE_SUFFIX .so)
include_directories(cpp)
include_directories(SYSTEM "${jaxlib}/include")
# No vector crosses a library's boundary, so how one is passed does not matter.
add_compile_options(-Wall -Wextra -Wshadow -Wno-psabi -fno-math-errno -ffp-contract=fast)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # Otherwise GCC copies a struct of vectors through the stack, and not in registers.
  add_compile_options(--param=sra-max-scalarization-size-Ospeed=1024)
endif()
if(JAXMESH_STRICT)
  add_compile_options(-Werror)
endif()
if(JAXMESH_SANITIZE)
  add_compile_options(-O1 -g -fsanitize=${JAXMESH_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${JAXMESH_SANITIZE})
endif()

add_library(call OBJECT cpp/ffi/call.cc)
add_library(on_cpu OBJECT cpp/ffi/on_cpu.cc)
add_library(common OBJECT cpp/cpu/cpu.cc cpp/cpu/workspace.cc)

set(kernels angles chain descend eliminate eliminate_back in_place literal match orthonormalise
            propagate pull_back random simulate trials)
list(TRANSFORM kernels REPLACE ".+" "cpp/cpu/\\0.cc")

function(add_kernels name)
  add_library(${name} MODULE ${kernels})
  target_link_libraries(${name} PRIVATE call on_cpu common)
  target_compile_options(${name} PRIVATE ${ARGN})
  # One translation unit parses the standard headers once, which halves the time of an install.
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  install(TARGETS ${name} DESTINATION jaxmesh/_kernels)
endfunction()

add_kernels(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx512f -mavx512dq -mavx512vl -mfma)
endif()

include(cpp/gpu/build.cmake)
