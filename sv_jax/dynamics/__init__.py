"""Integration in time: the leapfrog, the reversible adjoint, time scaling, `simulate` and `cost`."""
