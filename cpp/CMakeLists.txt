find_package(Threads REQUIRED)
if(NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 REQUIRED CONFIG PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)
endif()

# Where a system's package puts the header, or PyPI's.
find_path(FDPRICE_JSON_INCLUDE_DIR nlohmann/json.hpp PATH_SUFFIXES include nlohmann_json/include
          PATHS ${CMAKE_PREFIX_PATH} DOC "The directory that holds nlohmann/json.hpp" REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
set(kernels ${sources})
list(FILTER kernels INCLUDE REGEX "_kernel\\.cpp$")
list(REMOVE_ITEM sources ${kernels})

add_library(fdprice ${sources})
add_library(fdprice::fdprice ALIAS fdprice)
set_target_properties(fdprice PROPERTIES VERSION ${PROJECT_VERSION}
                      SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
target_compile_features(fdprice PUBLIC cxx_std_20)
target_include_directories(fdprice PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                           PRIVATE src)
target_link_libraries(fdprice PRIVATE Threads::Threads $<BUILD_INTERFACE:Eigen3::Eigen>)
target_include_directories(fdprice SYSTEM PRIVATE ${FDPRICE_JSON_INCLUDE_DIR})
compile_by_directory(fdprice)

# The FFT multiplies finite complex numbers, and need not check each product for NaN.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-fcx-limited-range FDPRICE_HAS_LIMITED_RANGE)
if(FDPRICE_HAS_LIMITED_RANGE)
  set_source_files_properties(src/discretization/jumps/convolution.cpp PROPERTIES COMPILE_OPTIONS -fcx-limited-range)
endif()

# Every *_kernel.cpp is compiled once for each instruction set, and chosen at run time.
function(add_kernels instructions)
  set(target fdprice_${instructions})
  add_library(${target} OBJECT ${kernels})
  target_compile_features(${target} PRIVATE cxx_std_20)
  target_include_directories(${target} PRIVATE include src)
  target_compile_definitions(${target} PRIVATE FDPRICE_INSTRUCTIONS=${instructions}
                             FDPRICE_NAME="${instructions}")
  target_compile_options(${target} PRIVATE ${ARGN})
  compile_by_directory(${target})
  target_sources(fdprice PRIVATE $<TARGET_OBJECTS:${target}>)
endfunction()

if(MSVC OR FDPRICE_STANDARD_CPP)
  add_kernels(baseline)
else()
  set(simd -fopenmp-simd)  # the pragma alone, and no library
  add_kernels(baseline ${simd})
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
    if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
      # On Windows GCC spills AVX registers with aligned moves to a stack that it has not aligned.
      list(APPEND simd -Wa,-muse-unaligned-vector-move)
    endif()
    add_kernels(avx2 ${simd} -mavx2 -mfma)
    target_compile_definitions(fdprice PRIVATE FDPRICE_HAS_AVX2)
  endif()
endif()

if(FDPRICE_INSTALL)
  include(CMakePackageConfigHelpers)
  set(package ${CMAKE_INSTALL_LIBDIR}/cmake/fdprice)
  # Programs written for any earlier release keep working, so find_package(fdprice 0.1) always does.
  write_basic_package_version_file(fdpriceConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
  install(TARGETS fdprice EXPORT fdpriceTargets ARCHIVE COMPONENT library LIBRARY COMPONENT library
          INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
  install(DIRECTORY include/fdprice TYPE INCLUDE COMPONENT library)
  install(EXPORT fdpriceTargets NAMESPACE fdprice:: DESTINATION ${package} COMPONENT library)
  install(FILES fdpriceConfig.cmake ${CMAKE_CURRENT_BINARY_DIR}/fdpriceConfigVersion.cmake
          DESTINATION ${package} COMPONENT library)
endif()

if(FDPRICE_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${bindings})
  target_link_libraries(_core PRIVATE fdprice)
  # Or the library's symbols would be exported, and each call between its directories be indirect.
  target_link_options(_core PRIVATE $<$<PLATFORM_ID:Linux>:LINKER:--exclude-libs,ALL>)
  target_include_directories(_core PRIVATE src)
  compile_by_directory(_core)
  install(TARGETS _core DESTINATION fdprice COMPONENT wheel)
endif()
