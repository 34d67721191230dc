"""What a scheme implies: the chance that units are missed, and the samples that can occur."""
