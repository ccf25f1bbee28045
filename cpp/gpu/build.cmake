# The GPU's kernels: `libgpu.so` by nvcc, and for the tests `libthreads.so` from the same source.

if(JAXMESH_THREADS)
  add_library(threads MODULE cpp/gpu/kernels.cu cpp/gpu/threads.cc)
  set_source_files_properties(cpp/gpu/kernels.cu PROPERTIES LANGUAGE CXX)
  target_compile_options(threads PRIVATE -fno-strict-aliasing)
  target_link_libraries(threads PRIVATE call on_cpu)
  if(JAXMESH_SANITIZE STREQUAL "thread")
    set_source_files_properties(cpp/gpu/threads.cc PROPERTIES
                                COMPILE_OPTIONS "-fno-sanitize=thread;-DJAXMESH_RACES")
  endif()
  install(TARGETS threads DESTINATION jaxmesh/_kernels)
endif()

if(NOT JAXMESH_CUDA)
  return()
endif()

# The nvcc of `jax[cuda13]` is in the environment that builds, or in the one that is installed to.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import sys, sysconfig; print(*sys.path, sysconfig.get_path('platlib'), sep=';', end='')"
  OUTPUT_VARIABLE sites COMMAND_ERROR_IS_FATAL ANY)
file(GLOB active "$ENV{VIRTUAL_ENV}/lib/python3*/site-packages")
list(APPEND sites ${active})
list(TRANSFORM sites APPEND /nvidia/cu13/bin)
find_program(NVCC NAMES $ENV{CUDACXX} nvcc HINTS ${sites} PATHS $ENV{CUDA_HOME}/bin /usr/local/cuda/bin)
if(NOT NVCC AND JAXMESH_CUDA STREQUAL "AUTO")
  return()
elseif(NOT NVCC)
  message(FATAL_ERROR "The CUDA kernels need nvcc: install jax[cuda13], or name one in CUDACXX")
endif()
execute_process(COMMAND ${NVCC} --version OUTPUT_VARIABLE version)
string(REGEX MATCH "V[0-9.]+" version "${version}")
message(STATUS "The CUDA kernels are built by nvcc ${version}")

# A driver can be older than the compiler, and then cannot read its PTX. So Ampere, Ada and Hopper
# cards get machine code. The folder `lib` is where pip puts CUDA's run time.
cmake_path(GET NVCC PARENT_PATH bin)
set(flags -std=c++17 -O3 --threads=0 -ccbin=${CMAKE_CXX_COMPILER} -L${bin}/../lib
          -gencode=arch=compute_80,code=sm_80 -gencode=arch=compute_90,code=[sm_90,compute_90]
          -Xcompiler=-fPIC,-fvisibility=hidden,-Wall,-Wextra -I${PROJECT_SOURCE_DIR}/cpp)
if(JAXMESH_STRICT)
  list(APPEND flags -lineinfo --Werror=all-warnings -Xcompiler=-Werror
       -Xptxas=--warn-on-spills,--warning-as-error)
endif()
# nvcc is a plain command, so that one which does not suit this machine costs the CPU nothing.
if(JAXMESH_CUDA STREQUAL "AUTO")
  set(otherwise || ${CMAKE_COMMAND} -E echo "The CUDA kernels were not built")
endif()

add_library(on_gpu OBJECT cpp/ffi/on_gpu.cc)
set(objects $<TARGET_OBJECTS:call> $<TARGET_OBJECTS:on_gpu>)
file(GLOB sources cpp/ffi/* cpp/formulas/* cpp/gpu/*)
add_custom_command(
  OUTPUT libgpu.so
  COMMAND ${NVCC} ${flags} -shared -o libgpu.so ${PROJECT_SOURCE_DIR}/cpp/gpu/kernels.cu ${objects}
          ${otherwise}
  DEPENDS call on_gpu ${objects} ${sources}
  VERBATIM)
add_custom_target(gpu ALL DEPENDS libgpu.so)
install(PROGRAMS ${PROJECT_BINARY_DIR}/libgpu.so DESTINATION jaxmesh/_kernels OPTIONAL)
