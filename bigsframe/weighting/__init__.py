"""The estimators. Each is a weight per observed motif plus a covariance operator."""
