cmake_minimum_required(VERSION 3.20)
project(navigation_ekf)

option(NAVIGATION_EKF_PREPARE "Fetch the libraries that the system lacks, and compile the filter" ON)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# From Lyrical on, this installs the message generator's empty __init__.py. Ours must come after it.
ament_export_dependencies(rosidl_default_runtime)
ament_package()

# The message generator has already called ament_python_install_package for this name, and a
# second call collides with it. So the sources go into the same folder as plain files.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME} DESTINATION "${python_dir}" PATTERN __pycache__ EXCLUDE)
install(DIRECTORY config DESTINATION "${python_dir}/${PROJECT_NAME}")
install(DIRECTORY config launch rviz DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

function(install_command name destination module arguments)
  configure_file(tools/command.py.in commands/${name} @ONLY)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/commands/${name}" DESTINATION ${destination})
endfunction()

set(nodes navigation_ekf.nodes.process)
install_command(ekf_node lib/${PROJECT_NAME} ${nodes} [=[["ekf"], sys.argv[1:]]=])
install_command(imu_node lib/${PROJECT_NAME} ${nodes} [=[["imu"], sys.argv[1:]]=])
install_command(novatel_base_node lib/${PROJECT_NAME} ${nodes} [=[["base"], sys.argv[1:]]=])
install_command(novatel_rover_node lib/${PROJECT_NAME} ${nodes} [=[["rover"], sys.argv[1:]]=])
install_command(navigation-ekf bin navigation_ekf.cli.main "")

if(NAVIGATION_EKF_PREPARE)
  install(CODE "
    execute_process(
      COMMAND \"${Python3_EXECUTABLE}\" \"${CMAKE_CURRENT_SOURCE_DIR}/tools/install_libraries.py\"
        \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_dir}/${PROJECT_NAME}\"
      COMMAND_ERROR_IS_FATAL ANY)")
endif()
