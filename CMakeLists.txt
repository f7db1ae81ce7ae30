cmake_minimum_required(VERSION 3.21)
project(fdprice VERSION 0.1.0 LANGUAGES CXX DESCRIPTION "Derivatives by finite differences")

option(FDPRICE_PYTHON "Build the Python extension" OFF)
option(FDPRICE_BENCH "Build fdprice-bench" ${PROJECT_IS_TOP_LEVEL})
option(FDPRICE_TESTS "Build the C++ tests and examples" OFF)
option(FDPRICE_INSTALL "Install the library, its headers and its package" ${PROJECT_IS_TOP_LEVEL})
option(FDPRICE_WERROR "Treat warnings as errors" OFF)
option(FDPRICE_STANDARD_CPP "Use none of the extensions of GCC and Clang, which is slower" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
include(GNUInstallDirs)

# No contraction: only the kernels fuse multiplications, explicitly, so that every lane rounds alike.
if(MSVC)
  add_compile_options(/W3 /fp:precise /permissive- /bigobj /utf-8 $<$<BOOL:${FDPRICE_WERROR}>:/WX>)
else()
  add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -ffp-contract=off -fno-math-errno
                      $<$<PLATFORM_ID:Linux>:-fno-semantic-interposition>  # or nothing is inlined
                      $<$<BOOL:${MINGW}>:-Wa,-mbig-obj>  # a directory has too many sections otherwise
                      $<$<BOOL:${FDPRICE_WERROR}>:-Werror>)
endif()
if(MSVC OR FDPRICE_STANDARD_CPP)
  add_compile_definitions(FDPRICE_STANDARD_CPP)
endif()

# Most of a file's cost is in parsing headers, so the files of one directory are compiled as one.
function(compile_by_directory target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  get_target_property(sources ${target} SOURCES)
  foreach(source ${sources})
    cmake_path(ABSOLUTE_PATH source)
    cmake_path(GET source PARENT_PATH directory)
    cmake_path(GET directory FILENAME group)
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
  endforeach()
endfunction()

add_subdirectory(cpp)
if(FDPRICE_BENCH)
  add_subdirectory(bench)
endif()
if(FDPRICE_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
