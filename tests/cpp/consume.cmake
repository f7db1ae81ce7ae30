# Builds and runs examples/consumer as a project of its own, away from the sources.
#
#   cmake -DROUTE=installed -DLIBRARY=<a build tree> -DWORK=<a scratch directory> -P consume.cmake
#
# The routes "shared" and "subdirectory" compile the library afresh, and so must find Eigen.
cmake_minimum_required(VERSION 3.21)
cmake_path(SET root NORMALIZE ${CMAKE_CURRENT_LIST_DIR}/../..)

function(run)
  execute_process(COMMAND ${ARGN} COMMAND_ERROR_IS_FATAL ANY)
endfunction()

file(REMOVE_RECURSE ${WORK})
file(COPY ${root}/examples/consumer DESTINATION ${WORK})
set(no_python -DCMAKE_DISABLE_FIND_PACKAGE_Python=ON)

if(ROUTE STREQUAL "shared")
  set(LIBRARY ${WORK}/library)
  run(${CMAKE_COMMAND} -S ${root} -B ${LIBRARY} -DBUILD_SHARED_LIBS=ON -DFDPRICE_BENCH=OFF
      ${no_python})
  run(${CMAKE_COMMAND} --build ${LIBRARY})
endif()
if(ROUTE STREQUAL "subdirectory")
  set(options -DFDPRICE_SOURCES=${root})
else()
  run(${CMAKE_COMMAND} --install ${LIBRARY} --component library --prefix ${WORK}/prefix)
  set(options -DCMAKE_PREFIX_PATH=${WORK}/prefix -DCMAKE_DISABLE_FIND_PACKAGE_Eigen3=ON)
endif()

run(${CMAKE_COMMAND} -S ${WORK}/consumer -B ${WORK}/build ${options} ${no_python})
run(${CMAKE_COMMAND} --build ${WORK}/build)
run(${WORK}/build/consumer)
