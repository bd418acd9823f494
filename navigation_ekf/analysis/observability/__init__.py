"""Which errors of the state a motion and a set of aids can reveal.

An error δx₀ is unobservable if H(t) Φ(t, 0) δx₀ = 0 at all times, where F and H are the filter's
own. Earth rate is left out, since a MEMS gyro is too coarse to sense it.
"""
