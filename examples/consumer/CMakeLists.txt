# A project that embeds fdprice: an installed one, or with -DFDPRICE_SOURCES=<a clone> its sources.
cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES CXX)

if(FDPRICE_SOURCES)
  add_subdirectory(${FDPRICE_SOURCES} fdprice)
else()
  find_package(fdprice 0.1 REQUIRED)
endif()

add_executable(consumer main.cpp)
target_link_libraries(consumer PRIVATE fdprice::fdprice)
target_compile_definitions(consumer PRIVATE SAVED_PUT="${CMAKE_CURRENT_SOURCE_DIR}/put.json")
