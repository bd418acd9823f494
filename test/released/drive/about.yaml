# Written by navigation-ekf.
source:
  scenario: car
  seed: 0
reference: the exact truth of the simulation
first_accel_bias_frd:
- 0.000309
- 0.042654
- 0.008063
first_gyro_bias_frd:
- 0.00722019
- -0.00447781
- 0.00368042
date: '2025-06-01'
lever_arm_frd:
- 0.5
- -0.25
- -1.0
gnss_delay:
  position: 0.05
  velocity: 0.05
