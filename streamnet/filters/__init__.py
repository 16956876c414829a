"""The extended Poisson-Kalman filter (ExPKF) of the paper's section 4, full and diagonal."""
