# One program holds the tests of every *_test.cpp. They may use the library's private headers.
file(GLOB files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.cpp)
# The header's own directory, since doctest's package would give a cross compiler the host's includes.
find_path(FDPRICE_DOCTEST doctest.h PATHS /usr/include PATH_SUFFIXES doctest REQUIRED)
add_executable(fdprice-tests main.cpp allocations.cpp ${files})
# The tests spend their time in the library, so optimising them would only slow the build.
target_compile_options(fdprice-tests PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-O0>)
target_compile_definitions(fdprice-tests PRIVATE
                           FDPRICE_SAVED_PRICERS="${PROJECT_SOURCE_DIR}/tests/pricers")
set_source_files_properties(main.cpp allocations.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_include_directories(fdprice-tests PRIVATE ${PROJECT_SOURCE_DIR}/cpp/src)
target_link_libraries(fdprice-tests PRIVATE fdprice::fdprice)
target_include_directories(fdprice-tests SYSTEM PRIVATE ${FDPRICE_DOCTEST})
compile_by_directory(fdprice-tests)

function(add_file_tests file name)
  add_test(NAME ${name} COMMAND fdprice-tests --source-file=*${file})
  set_tests_properties(${name} PROPERTIES FAIL_REGULAR_EXPRESSION "cases: +0 " ${ARGN})
endfunction()

foreach(file ${files})
  cmake_path(GET file STEM name)
  add_file_tests(${file} ${name})
  if(TARGET fdprice_avx2)
    add_file_tests(${file} ${name}_on_baseline ENVIRONMENT FDPRICE_INSTRUCTIONS=baseline)
  endif()
endforeach()

add_executable(american_put ${PROJECT_SOURCE_DIR}/examples/american_put.cpp)
target_link_libraries(american_put PRIVATE fdprice::fdprice)
add_test(NAME example COMMAND american_put)
set_tests_properties(example PROPERTIES PASS_REGULAR_EXPRESSION "^4\\.8206[345] ")

# The Python tests run it too, and compare its bits with their own.
add_executable(saved_pricer ${PROJECT_SOURCE_DIR}/examples/saved_pricer.cpp)
target_link_libraries(saved_pricer PRIVATE fdprice::fdprice)
add_test(NAME saved_pricer COMMAND saved_pricer ${PROJECT_SOURCE_DIR}/tests/pricers/call.json
         rate=0.01,0.05,0.06)
set_tests_properties(saved_pricer PROPERTIES PASS_REGULAR_EXPRESSION "^value 10\\.4(49|5[01])")

if(FDPRICE_BENCH)
  add_test(NAME bench COMMAND fdprice-bench --quick)
endif()

if(FDPRICE_INSTALL)
  add_test(NAME consumer COMMAND ${CMAKE_COMMAND} -DROUTE=installed -DLIBRARY=${PROJECT_BINARY_DIR}
           -DWORK=${CMAKE_CURRENT_BINARY_DIR}/consumer -P ${CMAKE_CURRENT_SOURCE_DIR}/consume.cmake)
  set_tests_properties(consumer PROPERTIES ENVIRONMENT
                       "CXX=${CMAKE_CXX_COMPILER};CXXFLAGS=${CMAKE_CXX_FLAGS} ${CMAKE_CXX_FLAGS_CHECK}")
endif()
