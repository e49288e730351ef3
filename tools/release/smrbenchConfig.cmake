# Defines smrbench::smrbench, the headers. A header's own library, such as jemalloc, is for the user to link.
include(CMakeFindDependencyMacro)
find_dependency(Threads)

if(NOT TARGET smrbench::smrbench)
  get_filename_component(_smrbench_headers "${CMAKE_CURRENT_LIST_DIR}/../../../include" ABSOLUTE)
  add_library(smrbench::smrbench INTERFACE IMPORTED)
  set_target_properties(smrbench::smrbench PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${_smrbench_headers};${_smrbench_headers}/smrbench"
    INTERFACE_COMPILE_FEATURES cxx_std_20
    INTERFACE_LINK_LIBRARIES Threads::Threads)
  unset(_smrbench_headers)
endif()
