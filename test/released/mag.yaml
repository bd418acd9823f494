# From `navigation-ekf calibrate mag` of spin.
# Planar fit of 1200 samples in T, of which 0 are outliers. They cover 100% of the headings.
# Corrected, the field is 51.2 µT and scatters by 0.33%.
# Warning: the directions covered lie in one plane, which is too few for an ellipsoid; the planar
# fit holds while the vehicle stays about level.
/**/ekf_node:
  ros__parameters:
    mag.hard_iron: [-5.64215e-10, -2.0353e-07, -1.82925e-09]
    mag.soft_iron: [1.00012, 0.000103, 0.0, 0.000102, 0.999917, 0.0, 0.000147, 0.004836, 1.00005]
