"""The nodes of the MicroStrain IMU, the NovAtel base and the rover."""
