cmake_minimum_required(VERSION 3.16)
project(squares CXX)

find_package(smrbench 1.0 REQUIRED)
add_executable(squares squares.cpp)
target_link_libraries(squares PRIVATE smrbench::smrbench)
